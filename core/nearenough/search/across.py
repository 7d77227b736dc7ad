"""Searching every part, and merging what they found. This is the only place where a part's space is asked."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from nearenough.fields.dense.space import Space
from nearenough.fields.found import Found, merged
from nearenough.fields.promise import Promise
from nearenough.search.parts import Part
from nearenough.types import Floats, Ints

Question: TypeAlias = Callable[[Sequence[Part]], Found]
"""One of the `find_` functions, with all its arguments but the parts. It can be pickled."""


class RemoteSpace(Space):
    """Stands for a space that another process holds. It gives its length and its vectors, and passes questions on."""

    holder: object  # spaces with the same holder are searched by one call

    def ask(self, parts: Sequence[Part], question: Question) -> Callable[[], tuple[Found, Ints]]:
        """Puts a question to this holder's `parts`. The result waits for what `answered` gives there."""
        raise NotImplementedError


def find_nearest(parts: Sequence[Part], queries: Floats, promise: Promise) -> Found:
    if _any_remote(parts):
        return _scattered(parts, partial(find_nearest, queries=queries, promise=promise), promise.k)
    if len(parts) == 1 and parts[0].size:
        points, mask, size = parts[0]
        return points.space.nearest(queries, points.keys, mask, size, promise, None)
    results: dict[int, Found] = {}
    highs = None
    for number, (points, mask, size) in _largest_first(parts):
        found = results[number] = points.space.nearest(queries, points.keys, mask, size, promise, highs)
        if len(found.rows) >= promise.k:  # the radius that one part reached spares the others most of their work
            highs = found.highs(promise.k) if highs is None else np.minimum(highs, found.highs(promise.k))
    return _joined(parts, results, len(queries), promise.k)


def find_within(parts: Sequence[Part], queries: Floats, promise: Promise, radius: float) -> Found:
    if _any_remote(parts):
        return _scattered(parts, partial(find_within, queries=queries, promise=promise, radius=radius), promise.k)
    results = {
        number: points.space.within(queries, points.keys, mask, size, promise, radius)
        for number, (points, mask, size) in _largest_first(parts)
    }
    return _joined(parts, results, len(queries), promise.k)


def find_witness(parts: Sequence[Part], query: Floats, promise: Promise, radius: float) -> Found:
    if _any_remote(parts):
        return _scattered(parts, partial(find_witness, query=query, promise=promise, radius=radius), 1)
    results: dict[int, Found] = {}
    for number, (points, mask, size) in _largest_first(parts):
        results[number] = points.space.decide(query, points.keys, mask, size, promise, radius)
        if len(results[number].rows):
            break
    return _joined(parts, results, 1, 1)


def answered(parts: Sequence[Part], question: Question) -> tuple[Found, Ints]:
    """What a question finds among parts of this process, and the keys by which it is merged with others' finds."""
    found = question(parts)
    if isinstance(found.parts, int):
        return found, parts[found.parts].points.keys[found.rows]
    keys = np.empty(len(found.rows), np.int64)
    for number, part in enumerate(parts):
        own = found.parts == number
        keys[own] = part.points.keys[found.rows[own]]
    return found, keys


def _any_remote(parts: Sequence[Part]) -> bool:
    for points, _, size in parts:  # noqa: SIM110  (every query passes here, and a generator costs twice as much)
        if size and isinstance(points.space, RemoteSpace):
            return True
    return False


def _scattered(parts: Sequence[Part], question: Question, k: int) -> Found:
    """One call to each holder, all under way while this process searches its own parts. Any failure is the whole's."""
    groups: dict[object, list[int]] = {}
    for number, (points, _, _) in _largest_first(parts):
        groups.setdefault(points.space.holder if isinstance(points.space, RemoteSpace) else None, []).append(number)
    calls = {holder: _asked([parts[number] for number in numbers], question) for holder, numbers in groups.items()}
    answers = {holder: calls[holder]() for holder in sorted(calls, key=lambda holder: holder is not None)}
    results = [answers[holder][0] for holder in groups]
    labelled = [
        found._replace(parts=np.array(numbers)[found.each_part])
        for found, numbers in zip(results, groups.values(), strict=True)
    ]
    return merged(labelled, [answers[holder][1] for holder in groups], k)


def _asked(parts: Sequence[Part], question: Question) -> Callable[[], tuple[Found, Ints]]:
    space = parts[0].points.space
    return space.ask(parts, question) if isinstance(space, RemoteSpace) else partial(answered, parts, question)


def _largest_first(parts: Sequence[Part]) -> list[tuple[int, Part]]:
    return sorted([item for item in enumerate(parts) if item[1].size], key=lambda item: -item[1].size)


def _joined(parts: Sequence[Part], results: dict[int, Found], queries: int, k: int) -> Found:
    labelled = [Found(*found[:-1], number) for number, found in results.items()]
    if len(labelled) <= 1:
        return labelled[0] if labelled else Found.nothing(queries)
    return merged(labelled, [parts[number].points.keys[found.rows] for number, found in results.items()], k)
