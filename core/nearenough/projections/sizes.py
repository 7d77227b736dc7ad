"""How many dimensions a projection needs.

All n (n - 1) / 2 distances are kept if each fails with probability at most `share` = delta / pairs. A distance within
1 +- epsilon is a squared distance between (1 - epsilon)^2 and (1 + epsilon)^2, so within 1 +- t is enough, for
t = 2 epsilon - epsilon^2. Shares are carried as `surprise` = ln(1 / share), which cannot underflow.
"""

import bisect
import math
from collections.abc import Callable

from nearenough.checks import choice, integer
from nearenough.errors import InputError, LimitError
from nearenough.projections.fjlt import LEAST_NONZEROS
from nearenough.projections.inputs import fraction
from nearenough.projections.kinds import KINDS, MOST_DIMENSIONS, checked_norm, padded

_DEEPEST_EXACT_TAIL = 600  # beyond this surprise, tail probabilities near the end of float64


def dimension_for(
    points: int,
    epsilon: float,
    delta: float = 0.01,
    *,
    kind: str | None = None,
    input_dim: int | None = None,
    norm: str = "l2",
) -> int:
    """An output_dim at which, with probability 1 - delta, all distances among `points` points stay within 1 +- epsilon.

    Without a `kind`, the figure is proven for "gaussian", "rademacher" and "orthogonal" alike. With one, it is the
    least that the exact law allows ("gaussian", "orthogonal"), a proven bound ("rademacher", "srht"), or the dense
    bound, raised for the known hard inputs ("fjlt" and "sparse", whose theorems state no constants). "orthogonal" and
    "srht" need the `input_dim`. Where the figure is not below the input's dimension, there is nothing to gain.
    """
    count = integer("points", points)
    epsilon, delta = fraction("epsilon", epsilon), fraction("delta", delta)
    chosen = None if kind is None else choice("kind", kind, KINDS)
    target = checked_norm(norm, chosen)
    width = None if input_dim is None else integer("input_dim", input_dim, most=MOST_DIMENSIONS)
    surprise = math.log(max(1, count * (count - 1) // 2)) - math.log(delta)

    size = _l1_bound(epsilon, surprise) if target == "l1" else _dense_bound(epsilon, surprise)
    if chosen in ("orthogonal", "srht"):
        if width is None:
            raise InputError(f"the dimension for the kind {chosen!r} depends on the input's; give input_dim")
        if chosen == "srht":
            return math.ceil(min(_srht_bound(epsilon, surprise, padded(width)), padded(width)))
        return _least(lambda k: _subspace_tails(k, width, epsilon), surprise, math.ceil(min(size, width)))
    if chosen == "fjlt" and target == "l2":
        size *= 1 + 4.5 / LEAST_NONZEROS  # the ratio of its variance to a dense Gaussian's
    if chosen == "sparse":
        size = max(size, _collision_bound(epsilon, surprise))
    if size > 2**53:
        raise LimitError(f"epsilon {epsilon:g} needs more than 2^53 dimensions; choose a larger one")
    if chosen == "gaussian" and target == "l2":
        return _least(lambda k: _gaussian_tails(k, epsilon), surprise, math.ceil(size))
    return math.ceil(size)


def _dense_bound(epsilon: float, surprise: float) -> float:
    """Each tail is at most exp(-k (t^2 / 4 - t^3 / 6)) (Achlioptas, 2003; Dasgupta and Gupta, 2003)."""
    t = epsilon * (2 - epsilon)
    return (surprise + math.log(2)) / t / t / (1 / 4 - t / 6)


def _l1_bound(epsilon: float, surprise: float) -> float:
    """|g|_1 is sqrt(k)-Lipschitz in a Gaussian g, with mean k sqrt(2 / pi): each tail is <= exp(-k epsilon^2 / pi)."""
    return math.pi * (surprise + math.log(2)) / epsilon / epsilon


def _srht_bound(epsilon: float, surprise: float, width: int) -> float:
    """Half the share for a coordinate of H D x with d y^2 > tau (Khintchine), half for the sample (Chernoff).

    2 d exp(-tau / 2) = share / 2, and 2 exp(-k t^2 / (2 tau)) = share / 2. The upper tail, exp(-k u^2 / ((2 + u) tau))
    at u = 2 epsilon + epsilon^2, is the smaller one.
    """
    t = epsilon * (2 - epsilon)
    tau = 2 * (surprise + math.log(4 * width))
    return 2 * tau * (surprise + math.log(4)) / t / t


def _collision_bound(epsilon: float, surprise: float) -> float:
    """The sparse map's hard input, e1 + e2, whose tail is heavier than a Gaussian's far out.

    With s = sqrt(k) its squared length is 1 + N / s, where N adds a random sign for each collision, of which there is
    one on average. So E exp(u N) <= exp(cosh u - 1), and P(N >= n) <= exp(sqrt(1 + n^2) - 1 - n asinh n).
    """
    n = 1.0
    while n * math.asinh(n) + 1 - math.hypot(1, n) < surprise + math.log(2):
        n *= 1.01
    blocks = n / (epsilon * (2 - epsilon))
    return blocks * blocks


def _gaussian_tails(k: int, epsilon: float) -> float:
    from scipy.special import chdtr, chdtrc

    return float(chdtr(k, k * (1 - epsilon) ** 2) + chdtrc(k, k * (1 + epsilon) ** 2))


def _subspace_tails(k: int, d: int, epsilon: float) -> float:
    from scipy.special import betainc, betaincc

    a, b = k / 2, (d - k) / 2
    return float(betainc(a, b, (1 - epsilon) ** 2 * k / d) + betaincc(a, b, min(1, (1 + epsilon) ** 2 * k / d)))


def _least(tails: Callable[[int], float], surprise: float, enough: int) -> int:
    """The least k whose tails fit the share, given that `enough` does."""
    if surprise > _DEEPEST_EXACT_TAIL:
        return enough
    return 1 + bisect.bisect_left(range(1, enough), True, key=lambda k: tails(k) <= math.exp(-surprise))
