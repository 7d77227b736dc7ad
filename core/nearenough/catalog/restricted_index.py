"""An index in which only the points that pass a filter exist.

Every read of an index starts from `_view`, and every write is a function from a view to a change, which `_writer`
commits. Both are narrowed here, so no search, listing or route needs to know of the filter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn, cast

import numpy as np

from nearenough.answers import Answer, Decision, Details, Guarantee, Hit, Stats
from nearenough.checks import shown
from nearenough.columns.ids import Ids
from nearenough.errors import AccessError
from nearenough.filters import Condition, parse
from nearenough.index import Index
from nearenough.indexer import settings
from nearenough.indexer.writer import Writer
from nearenough.points import Info
from nearenough.reads import Reads
from nearenough.search.options import Batch, Search
from nearenough.segments.segment import Segment
from nearenough.segments.view import Change, View
from nearenough.types import Array, Filter, Ints, Progress


def refuse_whole_index() -> NoReturn:
    raise AccessError("this key has a filter, so it may use its own points, but not copy, check or change an index")


class RestrictedIndex(Index):
    """It shares the state of `whole`, but has streams of `mean_recall` of its own."""

    def __init__(self, whole: Index, condition: Condition) -> None:
        Reads.__init__(self, whole._reader)
        self._condition = condition

    @property
    def ready(self) -> bool:
        """Whether the filter has been run on the present state. The first time, it reads all metadata."""
        return super()._view().has_tenant(self._condition)

    def info(self) -> Info:
        """Segments and files are shared, so their figures are 0."""
        return replace(super().info(), count=len(self), segments=0, recent=0, deleted=0, disk_bytes=0)

    def decide(self, *arguments: Any, **options: Any) -> Decision:
        decision = super().decide(*arguments, **options)
        return replace(decision, stats=_uncounted(decision.stats))

    def within(self, *arguments: Any, **options: Any) -> Answer:
        return _Uncounted.of(super().within(*arguments, **options))

    def settings(self) -> dict[str, Any]:
        return settings.decoded(self._reader.state.settings)

    def check(self, *, progress: Progress | None = None) -> None:
        refuse_whole_index()

    def close(self) -> None:
        pass

    def _search(self, asked: Search | Batch) -> list[Answer]:
        return list(map(_Uncounted.of, super()._search(asked)))

    def _view(self, filter: Filter | None = None) -> View:
        own = super()._view().of_tenant(self._condition)
        return own if filter is None else own.matching(parse(filter))

    def _state(self) -> NoReturn:
        """A copy would hold whole segments, and the seed."""
        refuse_whole_index()

    def _writer(self) -> Writer:
        return cast(Writer, _RestrictedWriter(super()._writer(), self._condition))


@dataclass(frozen=True, slots=True)
class _Uncounted:
    """An answer's details without the counts of its work, which tell how many other points lie near."""

    details: Details

    @classmethod
    def of(cls, answer: Answer) -> Answer:
        answer._details = cls(answer._details)
        return answer

    def hits(self, answer: Answer, number: int) -> list[Hit]:
        return self.details.hits(answer, number)

    def plain_hits(self, answer: Answer, number: int) -> list[dict[str, Any]] | None:
        return self.details.plain_hits(answer, number)

    def guarantee(self, number: int) -> Guarantee:
        return self.details.guarantee(number)

    def stats(self, number: int) -> Stats:
        return _uncounted(self.details.stats(number))


def _uncounted(stats: Stats) -> Stats:
    return replace(stats, cells=0, sketched=0, distances=0)


class _RestrictedWriter:
    """Changes points. Whatever else a `Writer` can do, now or later, is refused."""

    def __init__(self, writer: Writer, condition: Condition) -> None:
        self._writer, self._condition = writer, condition
        self.store, self.segments_of = writer.store, writer.segments_of

    def __getattr__(self, name: str) -> NoReturn:
        refuse_whole_index()

    def write(self, decide: Callable[[View], Change], added: Sequence[Segment] = ()) -> int:
        """`decide` sees the restricted view. Its change is checked in the writer's turn, so nothing comes between."""

        def confined(whole: View) -> Change:
            own = whole.of_tenant(self._condition)
            return _confined(decide(own), own, whole, self._condition)

        return self._writer.write(confined, added)


def _confined(change: Change, own: View, whole: View, condition: Condition) -> Change:
    """The change to `whole` that does what `change` does to `own`, and touches no other point."""
    for ids in (*(segment.ids for segment in change.added), *(ids for ids, _ in change.patched)):
        if len(foreign := np.flatnonzero(_present(whole, ids) & ~_present(own, ids))):
            raise AccessError(f"the id {_first(ids, foreign)} is taken by a point outside this key's filter")
    after = own.changed(change)
    if (passing := after.matching(condition)).count < after.count:
        ids = next(ids for ids in after.ids() if not _present(passing, ids).all())
        outside = _first(ids, np.flatnonzero(~_present(passing, ids)))
        raise AccessError(f"the point {outside} would not pass this key's filter, so nothing was written")
    removed = own.ids() if change.cleared else [ids.take(np.flatnonzero(_present(own, ids))) for ids in change.removed]
    return change._replace(cleared=False, removed=removed)


def _present(view: View, ids: Ids) -> Array:
    return view.find(ids).owners >= 0


def _first(ids: Ids, rows: Ints) -> str:
    return shown(ids.read(rows[:1])[0])
