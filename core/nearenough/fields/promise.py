"""What a caller asks of one search.

With probability at least 1 - delta, the i-th returned distance is within 1 + epsilon of the true i-th, for all
i <= k. Only dropping a true neighbour can break that, so each of the k gets the `share` delta / k to spend on the
random tests that it must pass.
"""

from typing import NamedTuple

from nearenough.checks import integer, real, shown
from nearenough.errors import InputError

DEFAULT_EPSILON = 0.02
DEFAULT_DELTA = 0.01


class Promise(NamedTuple):
    k: int
    epsilon: float
    delta: float
    share: float  # the chance that one given true neighbour is dropped
    recall: float | None = None
    budget: float | None = None

    @classmethod
    def checked(
        cls,
        *,
        k: object = 1,
        epsilon: object = None,
        delta: object = None,
        recall: object = None,
        budget: object = None,
    ) -> "Promise":
        """None stands for an option that was not given. `decide` and `within` leave k at 1."""
        count = integer("k", k)
        part = None if budget is None else fraction("budget", budget)
        if recall is not None:
            if epsilon is not None or delta is not None:
                raise InputError("recall stands in for epsilon and delta: give either recall, or those two")
            wanted = fraction("recall", recall)
            return cls(count, 0.0, min(1.0, min(count, 2**53) * (1 - wanted)), 1 - wanted, wanted, part)
        slack = DEFAULT_EPSILON if epsilon is None else real("epsilon", epsilon, least=0)
        risk = DEFAULT_DELTA if delta is None else real("delta", delta, least=0, below=1)
        return cls(count, slack, risk, risk / min(count, 2**53), None, part)


def fraction(name: str, value: object) -> float:
    number = real(name, value)
    if not 0 < number <= 1:
        raise InputError(f"{name} must be above 0 and at most 1; got {shown(value)}")
    return number
