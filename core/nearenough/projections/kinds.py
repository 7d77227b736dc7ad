"""The names of the projections, and the rules on their sizes that drawing and planning share."""

from typing import Literal, TypeAlias, get_args

from nearenough.checks import choice
from nearenough.errors import InputError, LimitError

Kind: TypeAlias = Literal["gaussian", "rademacher", "orthogonal", "srht", "fjlt", "sparse"]
Norm: TypeAlias = Literal["l2", "l1"]

KINDS: tuple[Kind, ...] = get_args(Kind)
NORMS: tuple[Norm, ...] = get_args(Norm)

MOST_DIMENSIONS = 2**30  # so that twice a coordinate's number fits int32
MOST_BYTES = 4 << 30


def checked_norm(norm: object, kind: Kind | None) -> Norm:
    checked = choice("norm", norm, NORMS)
    if checked == "l1" and kind not in ("gaussian", "fjlt"):
        raise InputError(f'norm="l1" needs the kind "gaussian" or "fjlt"; got {kind!r}')
    return checked


def padded(dimension: int) -> int:
    """The width of the Walsh-Hadamard transform that holds `dimension` coordinates."""
    return 1 << (dimension - 1).bit_length()


def check_room(size: float, remedy: str) -> None:
    if size > MOST_BYTES:
        raise LimitError(
            f"the projection would take {size / 2**30:,.1f} GiB, the limit is {MOST_BYTES >> 30}; {remedy}"
        )
