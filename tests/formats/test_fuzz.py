"""Damaged files, seeded: a reader gives well-formed blocks or a refusal, and nothing else.

Set NEARENOUGH_FUZZ_ROUNDS for a longer run.
"""

import gzip
import io
import json
import os
import random
import struct
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse

from nearenough import formats
from nearenough.errors import FormatError, LimitError

ROUNDS = int(os.environ.get("NEARENOUGH_FUZZ_ROUNDS", 250))
MATRIX = np.arange(6, dtype="<f4").reshape(3, 2)
TABLE = pa.table({"id": ["a", "b", "c"], "vector": MATRIX.tolist(), "n": [1, None, 3]})
PIECES = [
    *(bytes([byte]) for byte in b"\0\xff\n\r\t \"',;|.-#[]{}():eE01\\"),
    *(
        b"nan",
        b"1e999",
        b"9" * 30,
        b"9" * 5000,
        b"...",
        b"id",
        b"null",
        b"\xef\xbb\xbf",
        b"\xc2\xa0",
        b"\\ud800",
        b"\x1c",
    ),
    *(b"\xff\xff\xff\x7f", b"\xff" * 8, b"sep=", b'""', b"[]", b"{}", b"\n\n", "²".encode(), "\u0663".encode()),
]
OPTIONS = [
    *[{}] * 12,
    *({"header": True}, {"header": False}, {"decimal": ","}, {"delimiter": "space"}, {"delimiter": ";"}),
    *({"id_column": "2"}, {"id_column": "none"}, {"vector_column": "1"}, {"vector_column": "2:3"}, {"skip_lines": 1}),
    *(
        {"key": "result.points"},
        {"key": "1"},
        {"coordinates": 1},
        {"encoding": "utf-16"},
        {"format": "words"},
        {"format": "csv"},
    ),
]


def saved(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def arrow(new):
    def write(stream):
        with new(stream, TABLE.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as sink:
            sink.write_table(TABLE)

    return saved(write)


SEEDS = {
    "a.csv": b'Title\nid,v0,v1,note,n\na,0.5,1,"x, ""y""",1\nb,2,-3e2,z,2.5\nc,4,5,"[\'a\']",\n',
    "b.csv": b'id;vec;m\n007;"[0.5, 2]";{"a":1}\nNA;"[1. 3.]";1,5\n',
    "c.csv": b'\xef\xbb\xbfid,vector,metadata\r\n"\'1","[1.0]","{}"\r\n2,"[2.0]","{""a"":1}"\r\n',
    "a.txt": b"0,5 1,5\n2 3\n4 5\n",
    "b.txt": b'"x" "y"\n"a" 1 2\n"b" 3 4\n',
    "c.txt": b"oak 1 0\nred fir 0 1\nroute 66 2 2\n",
    "a.vec": b"2 3\noak 1 0 0\nelm 0 1 0\n",
    "a.bin": b"3 2\n" + b"".join(b"w " + row.tobytes() + b"\n" for row in MATRIX),
    "a.jsonl": b'{"id":1,"vector":[1,2],"metadata":{"a":[1]}}\n{"id":"b","vector":[3,4]}\n',
    "a.json": b'{"data":[{"id":1,"x":1,"y":2},{"id":2,"x":3,"y":4}],"n":2}',
    "b.json": b'{"ids":[1,"b"],"vectors":[[1,2],[3,4]],"m":{"a":[1]}}',
    "c.json": b'{"columns":["id","x"],"data":[[1,2],[3,4]]}',
    "e.json": b'{"result":{"points":[{"id":1,"vector":{"t":[1,2]}},{"id":2,"vector":{"t":[3,4]}}]},"time":1}',
    "f.json": b'{"vec":{"7":[1,2],"9":[3,4]},"n":{"7":1,"9":2}}',
    "b.jsonl": b'{"v":{"type":0,"size":3,"indices":[1],"values":[2]}}\n{"v":{"type":1,"values":[1,2,3]}}\n',
    "d.json": b'{"a":[1,2],"b":[3,4]}',
    "a.csv.gz": gzip.compress(b"1,2\n3,4\n", mtime=0),
    "a.npy": saved(lambda stream: np.save(stream, MATRIX)),
    "a.npz": saved(lambda stream: np.savez(stream, x=np.asfortranarray(MATRIX), ids=["a", "b", "c"], n=[1, 2, 3])),
    "b.npz": saved(lambda stream: scipy.sparse.save_npz(stream, scipy.sparse.csr_array(MATRIX))),
    "a.fvecs": b"".join(struct.pack("<i", 2) + row.tobytes() for row in MATRIX),
    "a.fbin": struct.pack("<II", 3, 2) + MATRIX.tobytes(),
    "a.parquet": saved(lambda stream: pq.write_table(TABLE, stream)),
    "a.arrow": arrow(pa.ipc.new_file),
    "a.arrows": arrow(pa.ipc.new_stream),
}


def damaged(content, chance):
    data = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 4])):
        at, piece = chance.randrange(len(data) + 1), chance.choice(PIECES)
        match chance.randrange(6):
            case 0:
                data[at:at] = piece
            case 1:
                data[at : at + len(piece)] = piece
            case 2:
                del data[at : at + chance.choice([1, 3, 12, len(data)])]
            case 3:
                data[at:at] = data[chance.randrange(len(data) + 1) :][:12]
            case _:
                data[at : at + 1] = chance.randbytes(1)
    return bytes(data)


def damaged_inside(content, chance):
    """A sound zip archive of damaged arrays, which its checksums do not stop."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream, "w") as new:
        victim = chance.choice(old.namelist())
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), chance) if name == victim else old.read(name))
    return stream.getvalue()


def check(source):
    count = 0
    for block in source:
        rows, dimension = block.vectors.shape
        assert dimension == source.dimension
        assert block.vectors.dtype.kind in "biuf"
        assert block.ids is None or (len(block.ids) == rows and {type(id) for id in block.ids} <= {int, str})
        assert block.metadata is None or len(json.loads(json.dumps(block.metadata, allow_nan=False))) == rows
        count += rows
    assert source.rows in (None, count)
    assert count


@pytest.mark.filterwarnings("error", "ignore::nearenough.FormatWarning")
@pytest.mark.parametrize("name", SEEDS)
def test_only_a_refusal_comes_out(tmp_path, name):
    chance, path = random.Random(name), tmp_path / name
    path.write_bytes(SEEDS[name])
    check(formats.read(path))
    refused = 0
    for _ in range(ROUNDS):
        damage = damaged_inside if name.endswith(".npz") and chance.random() < 0.6 else damaged
        content, options = damage(SEEDS[name], chance), chance.choice(OPTIONS)
        path.unlink()
        path.write_bytes(content)
        try:
            check(formats.read(path, max_bytes=1 << 24, isolated=False, **options))
        except (FormatError, LimitError):
            refused += 1
        except Exception as error:
            error.add_note(f"{options} {content[:400]!r}")
            raise
    assert 0 < refused < ROUNDS
