"""Checks of single values: numbers, counts and choices."""

import math
import numbers
from collections.abc import Sequence
from typing import TypeVar

from nearenough.errors import InputError

T = TypeVar("T", bound=str)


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
