"""A sketch, and its bytes."""

import struct
import zlib
from dataclasses import dataclass, field

from nearenough.checks import shown
from nearenough.errors import FormatError, InputError, LimitError, VersionError

# Little-endian: "NES", the version, the kind's place in KINDS, the fingerprint, the threshold.
# Then come the payload and the CRC-32 of all before it.
_HEADER = struct.Struct("<3sBB8sI")
_MAGIC, _VERSION = b"NES", 1

KINDS = ("equality", "l2", "l1", "hamming")
MOST_BYTES = 1 << 24


@dataclass(frozen=True)
class Sketch:
    kind: str
    fingerprint: bytes = field(repr=False)
    """Of the seed and the settings: only sketches that agree in it can be compared."""
    payload: bytes = field(repr=False)
    threshold: int = field(default=0, repr=False)
    """For `near`: the most bits in which the payloads of near vectors may differ."""

    def to_bytes(self) -> bytes:
        body = _HEADER.pack(_MAGIC, _VERSION, KINDS.index(self.kind), self.fingerprint, self.threshold) + self.payload
        return body + zlib.crc32(body).to_bytes(4, "little")

    __bytes__ = to_bytes

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview) -> "Sketch":
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"expected a sketch or its bytes; got {shown(data)}")
        body, checksum = bytes(data)[:-4], bytes(data)[-4:]
        if len(body) <= _HEADER.size or not body.startswith(_MAGIC):
            raise FormatError(f"expected the bytes of a sketch; got {shown(body + checksum)}")
        if zlib.crc32(body).to_bytes(4, "little") != checksum:
            raise FormatError("the sketch was cut short or changed on its way: its checksum fails. Send it again")
        _, version, kind, fingerprint, threshold = _HEADER.unpack_from(body)
        if version != _VERSION or kind >= len(KINDS):
            raise VersionError(
                f"the sketch is of format {version}, kind {kind}, which this release cannot read; upgrade"
            )
        return cls(KINDS[kind], fingerprint, body[_HEADER.size :], threshold)


def comparable(a: Sketch | bytes, b: Sketch | bytes, *kinds: str) -> tuple[Sketch, Sketch]:
    first, second = (given if isinstance(given, Sketch) else Sketch.from_bytes(given) for given in (a, b))
    if first.kind != second.kind or first.kind not in kinds:
        raise InputError(f"expected two sketches of the kind {' or '.join(kinds)}; got {first.kind} and {second.kind}")
    if len({(sketch.fingerprint, sketch.threshold, len(sketch.payload)) for sketch in (first, second)}) > 1:
        raise InputError("the sketches differ in seed, dimension, radius, epsilon or delta; make both with the same")
    return first, second


def check_size(size: float) -> None:
    if size > MOST_BYTES:
        raise LimitError(f"the sketch would take {size:.3g} bytes, the limit is {MOST_BYTES:,}; raise epsilon")
