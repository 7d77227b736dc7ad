"""The solver that `method` asks for beside the grid: how it is planned and loaded, and which questions it takes."""

import functools
import logging
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from nearenough.errors import InputError
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb import lsh, table
from nearenough.fields.dense.pleb.ladder import LEAST_SHARE, Problem, Solver
from nearenough.fields.dense.pleb.survey import Meter
from nearenough.fields.promise import Promise
from nearenough.types import Allocate, Array, Progress, Rows

_PREFIXES = ("bucket_", "cut_", "lsh_", "table_")

Builder: TypeAlias = Callable[[Rows], dict[str, Array]]
"""Gives the solver's arrays, for the points in their final order."""

logger = logging.getLogger("nearenough")


def plan(
    config: Config, rows: Rows, meter: Meter, allocate: Allocate, progress: Progress, *, strict: bool
) -> Builder | None:
    """None if the grid stands alone: by `method`, or since a table is too large and the build is not `strict`."""
    if config.method not in ("table", "lsh"):
        return None
    rng = np.random.default_rng([config.seed, *b"beside"])  # independent of the grid's streams
    if config.method == "lsh":
        return functools.partial(lsh.build, config, rng=rng, allocate=allocate, progress=progress)
    try:
        chosen = table.plan(config, rows, meter, rng, progress)
    except InputError as refusal:
        if strict:
            raise
        logger.warning("a segment is built without its table, so the grid answers for it: %s", refusal)
        return None
    return functools.partial(chosen.build, rng=rng, allocate=allocate, progress=progress)


def load(config: Config, arrays: Mapping[str, Array], points: int) -> Solver | None:
    """Raises ValueError if the arrays do not fit together."""
    if config.method not in ("table", "lsh") or not any(name.startswith(_PREFIXES) for name in arrays):
        return None
    return lsh.Lsh(config, arrays, points) if config.method == "lsh" else table.load(config, arrays, points)


def takes(solver: Solver, problem: Problem, promise: Promise) -> bool:
    if problem == "nearest" and (promise.k > 1 or promise.budget is not None):
        return False
    return solver.serves(problem, promise.epsilon) and (promise.share >= LEAST_SHARE or not solver.random)
