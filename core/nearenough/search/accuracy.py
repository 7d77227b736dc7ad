"""How a compound search shares out what was asked of it, and what its lists then guarantee together."""

import itertools
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from nearenough.answers import Guarantee, Stats
from nearenough.fields.promise import Promise
from nearenough.search.options import ALL, Options

_STRONGEST_FIRST = ("exact", "certain", "probable", "audited", "partial")


class Accuracy(NamedTuple):
    """The options that set a promise, for a list of any length."""

    epsilon: float | None = None
    delta: float | None = None
    recall: float | None = None
    budget: float | None = None
    mean_recall: float | None = None

    @classmethod
    def given(cls, options: Options) -> "Accuracy":
        return cls(options.epsilon, options.delta, options.recall, options.budget, options.mean_recall)

    def inside(self, options: Options) -> "Accuracy":
        """That of a search within one that has this. Its own options come first, and pages are exact by default."""
        own = self if (given := self.given(options)) == UNSET else given
        if options.offset and own.mean_recall:  # one page could bear all the misses of a mean
            return Accuracy(recall=own.mean_recall)
        return EXACT if own == UNSET and options.offset is not None else own

    def shared(self, parts: Sequence[Options]) -> "Accuracy":
        """A delta that was asked for is the whole answer's, so the parts that have none of their own divide it."""
        if not self.delta:
            return self
        return self._replace(delta=self.delta / max(1, sum(self.given(part) == UNSET for part in parts)))

    def promise(self, k: int) -> Promise:
        return _promise(self, min(k, ALL))


UNSET, EXACT = Accuracy(), Accuracy(epsilon=0, delta=0)


@lru_cache(maxsize=256)
def _promise(accuracy: Accuracy, k: int) -> Promise:
    epsilon, delta, recall, budget, mean_recall = accuracy
    return Promise.checked(k=k, epsilon=epsilon, delta=delta, recall=mean_recall or recall, budget=budget)


def rounds() -> Iterator[float]:
    """The part of the risk that each round of a search may take: 1/2, 1/6, 1/12 and so on, which sum to 1."""
    return (1 / (number * (number + 1)) for number in itertools.count(1))


def portion(promise: Promise, part: float, k: int, *, whole_list: bool = True) -> Promise:
    """For one of several searches, of k hits, that keep a promise together. Their parts must sum to at most 1.

    The risk is spread over the `whole_list`, or else over only the `promise.k` points of the true answer.
    """
    k, epsilon, delta, share = min(k, ALL), promise.epsilon, promise.delta * part, promise.share * part
    if promise.recall is not None:
        return Promise(k, epsilon, min(1.0, promise.k * share), share, promise.recall, promise.budget)
    return Promise(k, epsilon, delta, delta / k if whole_list else share, None, promise.budget)


def joint_guarantee(guarantees: Sequence[Guarantee]) -> Guarantee:
    """That all of them hold: deltas add, and the weakest of the rest stands."""
    kind = max((each.kind for each in guarantees), key=_STRONGEST_FIRST.index)
    epsilons = [each.epsilon for each in guarantees if each.epsilon is not None]
    recalls = [each.recall for each in guarantees if each.recall is not None]
    by_recall = kind == "audited" or all(each.recall is not None or each.kind == "exact" for each in guarantees)
    return Guarantee(
        kind,
        max(epsilons) if len(epsilons) == len(guarantees) else None,
        min(1.0, sum(each.delta for each in guarantees)),
        min(recalls) if recalls and by_recall else None,
    )


def joint_stats(stats: Sequence[Stats]) -> Stats:
    return Stats(
        "+".join(dict.fromkeys(each.method for each in stats)),
        (),
        max(each.points for each in stats),
        sum(each.cells for each in stats),
        sum(each.sketched for each in stats),
        sum(each.distances for each in stats),
    )
