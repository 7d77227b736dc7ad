"""Checks of single arguments: numbers, counts, choices, paths and arrays."""

import math
import numbers
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nearenough.errors import InputError
from nearenough.types import Array

T = TypeVar("T", bound=str)

_TORCH_ONLY = ("torch.bfloat16", "torch.float8")  # types that NumPy lacks


def shown(value: object) -> str:
    """A value as an error message quotes it: short, and safe to encode."""
    try:
        text = repr(value)
    except ValueError:  # an integer with too many digits to print
        text = "a huge integer"
    return text if len(text) <= 60 else text[:57] + "..."


def real(name: str, value: object, *, least: float = -math.inf, below: float = math.inf) -> float:
    """A finite number in [least, below)."""
    number = math.nan
    if isinstance(value, (float, int, numbers.Real)) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
    if not (least <= number < below and math.isfinite(number)):
        bounds = [f"at least {least:g}"] * (least > -math.inf) + [f"below {below:g}"] * (below < math.inf)
        raise InputError(f"{name} must be {', '.join(['a finite number', *bounds])}; got {shown(value)}")
    return number


def integer(name: str, value: object, *, least: int = 1, most: int | None = None) -> int:
    """An integer in [least, most]."""
    if isinstance(value, (int, numbers.Integral)) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    bounds = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InputError(f"{name} must be an integer {bounds}; got {shown(value)}")


def choice(name: str, value: object, choices: Sequence[T]) -> T:
    """One of `choices`."""
    if isinstance(value, str) and value in choices:
        return choices[choices.index(value)]
    raise InputError(f"{name} must be one of {', '.join(choices)}; got {shown(value)}")


def is_strict(path: str) -> bool:
    """Whether a path in the metadata is written as in JSONPath."""
    return path.startswith(("$.", "$["))


def refuse_strict(name: str, paths: Iterable[str]) -> None:
    """For an option that would otherwise take "$" for a name, and silently miss what was meant."""
    if (path := next(filter(is_strict, paths), None)) is not None:
        raise InputError(f'{name} takes only plain paths, such as "author.name"; got {shown(path)}')


def user_path(path: str | os.PathLike[str]) -> Path:
    """A path that a user gave. As in a shell, `~` is the home folder, and `~name` stays if there is no such user."""
    return Path(os.path.expanduser(path))


def as_array(value: Any, name: str) -> Array:
    """An array-like as NumPy sees it, with no copy if it can. Its type is not checked yet: see `is_real`."""
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        raise InputError(f"{name} must not have masked values: fill them first")
    try:
        if hasattr(value, "as_py"):  # one row of an Arrow column
            value = value.as_py()
        elif hasattr(value, "float") and str(getattr(value, "dtype", "")).startswith(_TORCH_ONLY):
            value = value.float()
        array = np.asarray(value)
        if array.dtype == object and all(isinstance(item, int | float | np.number) for item in array.flat):
            array = array.astype(np.float64)  # integers beyond 64 bits
    except (ValueError, TypeError, OverflowError, RuntimeError) as error:  # a tensor on a GPU says what to do
        raise InputError(f"{name} must be real numbers that fit float32; got {shown(value)}: {error}") from error
    return array


def is_real(dtype: np.dtype[Any]) -> bool:
    """The cast admits types that other packages add to NumPy, such as bfloat16."""
    return dtype.kind in "biuf" or np.can_cast(dtype, np.float32)


def is_sparse(value: object) -> bool:
    return hasattr(value, "tocsr")  # asking SciPy would import it for every caller
