"""What is fixed when an index is made."""

import secrets
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, TypedDict

from nearenough.checks import choice, integer, real
from nearenough.declarations import checked, declared, one_of, option
from nearenough.errors import InputError, LimitError
from nearenough.types import HeadKind, Method, Metric, RotationKind

MAX_DIMENSION = 65_536
MAX_DENSE_ROTATION = 4_096  # a dense rotation is stored with each segment: 64 MB at this size


class DenseOptions(TypedDict, total=False):
    """The build options of a dense field."""

    metric: Annotated[str, one_of(Metric, "The distance")]
    method: Annotated[str, one_of(Method, "The solver")]
    head: Annotated[str, one_of(HeadKind, "The space in which the grid lies")]
    rotation: Annotated[str, one_of(RotationKind, "What sketches are cut from")]
    epsilon: Annotated[float | None, option(None, 'What "table" and "lsh" are built for', partial(real, least=0))]
    seed: Annotated[
        int | None, option(None, "Random by default, and never shown", partial(integer, least=0, most=2**63 - 1))
    ]


@dataclass(frozen=True, slots=True)
class Config:
    """The dimension, the metric and the build options. `dataclasses.asdict` gives what `checked` takes."""

    dimension: int
    metric: Metric
    method: Method
    head: HeadKind
    rotation: RotationKind
    epsilon: float | None  # the least epsilon that `table` serves, and the one that `lsh` is sized for
    seed: int = field(repr=False)  # the promise holds only while data and queries do not depend on it

    @classmethod
    def checked(cls, dimension: object, **options: Any) -> "Config":
        """From any of `DenseOptions`."""
        values = {name: own.default for name, own in declared(DenseOptions).items()} | checked(DenseOptions, options)
        if values["seed"] is None:
            values["seed"] = secrets.randbits(63)
        config = cls(integer("dimension", dimension), **values)
        config._refuse_conflicts()
        return config

    def with_method(self, method: object) -> "Config":
        """For an index that exists. The grid is always there, so it can do without a table, but not gain one."""
        if method == self.method:
            return self
        config = replace(self, method=choice("method", method, ("auto", "grid", "graph")), epsilon=None)
        config._refuse_conflicts()
        return config

    def _refuse_conflicts(self) -> None:
        if self.dimension > MAX_DIMENSION:
            raise LimitError(
                f"an index takes at most {MAX_DIMENSION} dimensions; got {self.dimension}. "
                'Shorten the rows first, with projections.make("sparse", ...)'
            )
        if self.rotation == "orthogonal" and self.dimension > MAX_DENSE_ROTATION:
            raise LimitError(
                f'rotation "orthogonal" takes at most {MAX_DENSE_ROTATION} dimensions; got {self.dimension}. Use "fjlt"'
            )
        if self.method == "table" and not self.epsilon:
            raise InputError('method "table" is built for one epsilon above 0: give it, such as epsilon=1')
        if self.method in ("auto", "grid", "graph") and self.epsilon is not None:
            raise InputError('only the methods "table" and "lsh" take epsilon at build: give it to each search instead')
        if self.method == "graph" and self.metric in ("l1", "hamming"):
            raise InputError(
                f'method "graph" takes the metrics l2, cosine and dot; got "{self.metric}". '
                'Use method "grid", on which mean_recall works too'
            )
        if self.method in ("table", "lsh") and self.metric == "dot":
            raise InputError(f'method "{self.method}" needs a true distance, which "dot" is not: use method "grid"')
