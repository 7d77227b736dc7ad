"""A search of several steps, in a straight line: restrict, retrieve, fuse, group or diversify, page.

Each step gives a `Ranking`, which remembers the plain searches that it rests on. Their guarantees make the answer's.
"""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nearenough.answers import Answer, Guarantee, Hit, Stats
from nearenough.columns.ids import Ids
from nearenough.filters import EVERYTHING
from nearenough.search import starts
from nearenough.search.accuracy import EXACT, UNSET, Accuracy, joint_guarantee, joint_stats
from nearenough.search.diversity import diversified
from nearenough.search.fusion import RRF, ranks_in, summed
from nearenough.search.groups import Grouping, usual_width
from nearenough.search.like import Examples, mean_of
from nearenough.search.options import LIST_HITS, Part, Search, naming
from nearenough.search.ranking import Numbering, Ranking, Retrieve, sources_of
from nearenough.search.results import fetched
from nearenough.search.scoring import Scoring
from nearenough.search.select import selected
from nearenough.search.streams import Streams
from nearenough.segments.view import View


def answer(whole: View, allowed: View, streams: Streams, search: Search) -> Answer:
    """`allowed` has the points that pass a filter from outside the search, if there is one."""
    if search.include_vectors:
        whole.schema.included(search.include_vectors)  # an unknown field is refused now, not when hits are fetched
    numbering = Numbering(whole)
    ranking = Steps(numbering, streams).ranking(search, allowed, UNSET, allowed is not whole)
    ids = numbering.read(ranking.points, lambda leaf, rows: leaf.segment.ids.read(rows))
    distances = np.full(len(ids), np.nan) if ranking.distances is None else ranking.distances
    return Answer(ids, distances, Ranked(numbering, ranking, search))


class Steps(NamedTuple):
    numbering: Numbering
    streams: Streams

    def ranking(self, search: Search, view: View, outer: Accuracy, filtered: bool) -> Ranking:
        accuracy, filtered = outer.inside(search), filtered or search.condition is not EVERYTHING
        view, lists = self._restricted(search, view), []
        if search.among:
            lists = self._lists("among", search.among, view, accuracy, filtered)
            view, accuracy = self.numbering.only(view, np.concatenate([own.points for own in lists])), EXACT
        retrieve = self._retriever(search, view, accuracy, filtered)
        ranking = self._arranged(search, retrieve, view, accuracy)
        return ranking._replace(sources=sources_of([*lists, ranking])) if lists else ranking

    def _restricted(self, search: Search, view: View) -> View:
        view = view if search.condition is EVERYTHING else view.matching(search.condition)
        named = starts.named_ids(search)
        return view.without(Ids.checked(named)) if named else view

    def _lists(self, name: str, parts: Any, view: View, accuracy: Accuracy, filtered: bool) -> list[Ranking]:
        lists, shared = [], accuracy.shared(parts)
        for number, part in enumerate(parts):
            with naming(name, number):
                lists.append(_distinct(self.ranking(part, view, shared, filtered)))
        return lists

    def _retriever(self, search: Search, view: View, accuracy: Accuracy, filtered: bool) -> Retrieve:
        if search.fuse:
            parts: Sequence[Part] = search.fuse
            lists = self._lists("fuse", parts, view, accuracy, filtered)
            return self._fused(search, lists, [part.weight for part in parts])
        if isinstance(search.query, str) and search.text is None:
            words = Scoring(self.numbering, view.schema.searched(search.field, search.query))
            return partial(words.top, words.query(search.query))
        if search.text is None:
            return self._by_vectors(search, view, accuracy, filtered)
        words = Scoring(self.numbering, starts.text_field(view.schema, search))
        by_text = partial(words.top, words.query(search.text))
        if not search.fused:
            return by_text
        promise = accuracy.promise(max(LIST_HITS, search.k))  # whatever the offset, so that all pages fuse alike
        lists = [self._by_vectors(search, view, accuracy, filtered)(view, promise), by_text(view, promise)]
        return self._fused(search, lists, [1, 1])

    def _by_vectors(self, search: Search, view: View, accuracy: Accuracy, filtered: bool) -> Retrieve:
        whole = self.numbering.whole
        scoring = Scoring(self.numbering, field := starts.vector_field(whole.schema, search), search.squared)
        if search.examples:
            like, unlike = starts.examples(whole, field, search)
            if search.strategy != "mean":
                return Examples(scoring, view, like, unlike, search.strategy)
            query = scoring.query(mean_of(field, like, unlike))
        else:
            query = scoring.query(search.query if search.id is None else starts.stored(whole, field, [search.id])[0])
        # The mean recall of a round says nothing of the groups in it, so rounds take the promised search instead.
        in_rounds = search.group_by is not None and not search.fused
        if accuracy.mean_recall is None or not field.has_distance or in_rounds:
            return partial(scoring.top, query)
        return lambda view, promise: scoring.audited(
            query, self.streams.get(field.name, accuracy.mean_recall or 1, promise.k, filtered), view, promise
        )

    def _fused(self, search: Search, lists: Sequence[Ranking], weights: Sequence[float]) -> Retrieve:
        gains: Any = search.fusion or RRF
        members = [own.points for own in lists]
        points, scores = summed(members, [weights[at] * gains(at, own.scores) for at, own in enumerate(lists)])
        fused = Ranking(points, scores, None, sources_of(lists), members)
        order = self.numbering.best_first(points, scores)
        if search.group_by is not None:
            return self.numbering.listed(fused.take(order))
        return lambda view, promise: fused.take(order[: promise.k])

    def _arranged(self, search: Search, retrieve: Retrieve, view: View, accuracy: Accuracy) -> Ranking:
        """Grouped or diversified, and cut to the page."""
        start, end, least = search.offset or 0, search.promise.k, search.min_score
        promise = accuracy.promise(search.width)
        if search.group_by is not None:
            field = None if search.fused or starts.has_words(search) else starts.vector_field(view.schema, search)
            grouping = Grouping(self.numbering, search.group_by, end, search.group_size, start)
            width = usual_width(self.numbering.whole, field, search.group_by)
            return grouping.best(lambda *asked: retrieve(*asked).scoring(least), view, promise, width)
        ranking = retrieve(view, promise).scoring(least)
        if search.diversity:
            scoring = Scoring(self.numbering, starts.vector_field(view.schema, search), search.squared)
            foreign = search.fused or starts.has_words(search) or search.strategy in ("sum", "signed")
            ranking = diversified(ranking, scoring, search.diversity, end, rescale=foreign)
        return ranking.take(slice(min(start, end), None)) if start else ranking


def _distinct(ranking: Ranking) -> Ranking:
    """A point that is in several groups counts at its first place."""
    if ranking.groups is None:
        return ranking
    return ranking.take(np.sort(np.unique(ranking.points, return_index=True)[1]))


class Ranked(NamedTuple):
    """The `Details` of a compound search's answer."""

    numbering: Numbering
    ranking: Ranking
    search: Search

    def hits(self, answer: Answer, number: int) -> list[Hit]:
        view, ranking, search, nothing = self.numbering.whole, self.ranking, self.search, [None] * len(answer)
        places = self.numbering.places(ranking.points)
        metadata, vectors = fetched(view, *places, selected(search.select), search.include_vectors)
        distances = nothing if ranking.distances is None else ranking.distances.tolist()
        ranks = ranks_in(ranking.fused, ranking.points) if ranking.fused else nothing
        columns = map(view.primary, vectors), ranking.scores.tolist(), vectors, ranking.groups or nothing, ranks
        return list(map(Hit, answer.ids, distances, metadata, *columns))

    def plain_hits(self, answer: Answer, number: int) -> None:
        return None

    def guarantee(self, number: int) -> Guarantee:
        guarantees = [source.guarantee for source in self.ranking.sources]
        joint = joint_guarantee(guarantees)
        return dataclasses.replace(joint, clear_radius=guarantees[0].clear_radius) if self._plain else joint

    def stats(self, number: int) -> Stats:
        stats = [source.stats for source in self.ranking.sources]
        return stats[0] if len(stats) == 1 else joint_stats(stats)

    @property
    def _plain(self) -> bool:
        """Whether the hits are all those of one search from one vector."""
        search = self.search
        reordered = self.ranking.groups is not None or search.diversity or search.among or search.fused
        return not reordered and search.strategy == "mean" and search.min_score is None
