"""`method="table"`: every answer is prepared at build, and a question is one hash probe.

There are two kinds, the table of balls and the table indexed by a sketch. Both grow exponentially, with the dimension
or with 1 / epsilon, so the size is worked out before anything is allocated.
"""

import math
import os
from collections.abc import Mapping

import numpy as np

from nearenough.checks import shown
from nearenough.errors import InputError, LimitError
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb.balls import JL_AXES, BallPlan, BallTable, has_head
from nearenough.fields.dense.pleb.ladder import Solver
from nearenough.fields.dense.pleb.parities import ParityPlan, ParityTable
from nearenough.fields.dense.pleb.survey import Meter, Survey
from nearenough.types import Array, Progress, Rows

LIMIT_VARIABLE = "NEARENOUGH_TABLE_BYTES"
DEFAULT_LIMIT = 1 << 30  # for one segment's table
L1_BALLS_UP_TO = 3  # dimensions


def limit() -> int:
    text = os.environ.get(LIMIT_VARIABLE, "").strip()
    if text and not (text.isdecimal() and len(text) < 19):
        raise InputError(f"{LIMIT_VARIABLE} must be a whole number of bytes, such as 4000000000; got {shown(text)}")
    return int(text) if text else DEFAULT_LIMIT


def plan(
    config: Config, rows: Rows, meter: Meter, rng: np.random.Generator, progress: Progress
) -> BallPlan | ParityPlan:
    """The best table that fits the limit. Raises LimitError, with the size of the smallest, if none does."""
    assert config.epsilon
    most, survey = limit(), Survey.of(rows, config, meter, rng, progress)
    choices: list[BallPlan] | list[ParityPlan]
    if _by_sketch(config):
        choices = [ParityPlan.of(config, config.epsilon, survey)]
    else:
        choices = BallPlan.choices(config, config.epsilon, survey)
    for choice in choices:
        if most and choice.log_bytes() <= math.log(most):
            return choice
    size = min(choice.log_bytes() for choice in choices)
    shorten = not (_by_sketch(config) or has_head(config)) and config.dimension > max(JL_AXES)
    remedy = 'head="jl", ' if shorten else ""
    raise LimitError(
        f'method "table" needs up to {_figure(size)} bytes for {len(rows):,} points of {config.dimension} '
        f"dimensions at epsilon {config.epsilon:g}, but the limit is {most:,}. Use {remedy}a larger epsilon or "
        f'method "grid", or raise {LIMIT_VARIABLE}'
    )


def load(config: Config, arrays: Mapping[str, Array], points: int) -> Solver:
    return ParityTable(config, arrays, points) if _by_sketch(config) else BallTable(config, arrays, points)


def _by_sketch(config: Config) -> bool:
    return config.metric == "hamming" or (config.metric == "l1" and config.dimension > L1_BALLS_UP_TO)


def _figure(logarithm: float) -> str:
    """A number that may be far beyond float64."""
    exponent, rest = divmod(logarithm / math.log(10), 1)
    return f"{math.exp(logarithm):,.0f}" if exponent < 15 else f"{10**rest:.1f}e{exponent:.0f}"
