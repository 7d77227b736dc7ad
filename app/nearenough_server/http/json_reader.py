"""Reading a JSON body without stalling the server, and without paying for a shape that nobody needs.

A parser holds the interpreter's lock until it is done, and makes 64 bytes of the three in `[],`. So a large body is
first outlined, which tells what each field would cost. Only then is it parsed, and its lists a piece at a time.
"""

import itertools
import json
import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Any

from pydantic_core import from_json

from nearenough.cancellation import checkpoint
from nearenough.checks import shown
from nearenough.errors import InputError, LimitError
from nearenough_server.http.budget import SMALL_BYTES, Budget
from nearenough_server.http.json_outline import Mark, marks
from nearenough_server.http.problems import Refusal

_MAX_PIECE_BYTES = 1 << 24  # of what must be parsed in one go: a row, or a field that is not a list
_MAX_FIELDS = 64

_SPACE = re.compile(rb"[ \t\r\n]*")
_SURROGATE = re.compile(rb"\\u[dD]")


@dataclass(frozen=True, slots=True)
class LongList:
    """A list in a body, whose rows are parsed as they are iterated over, and not kept."""

    body: bytearray
    cuts: list[int]  # where its opening bracket is, then the commas between its pieces, then what follows the list
    rows: int

    def __len__(self) -> int:
        return self.rows

    def __iter__(self) -> Iterator[Any]:
        return itertools.chain.from_iterable(self.pieces())

    def pieces(self) -> Iterator[list[Any]]:
        for start, end in itertools.pairwise(self.cuts):
            checkpoint()
            text = b"".join((b"[", self.body[start + 1 : end], b"" if end == self.cuts[-1] else b"]"))
            if not (rows := _parse(text, f", counted from byte {start}")):
                raise _not_json(f"expected a value at byte {start + 1}")
            yield rows


def load(body: bytearray, budget: Budget, known: Container[str], lazy: Container[str]) -> dict[str, Any]:
    """The fields of a JSON object. In a large body, `lazy` lists are `LongList`s, and fields not `known` are None."""
    if len(body) > SMALL_BYTES:
        return _LargeBody(body, budget).fields(known, lazy)
    fields = _parse(bytes(body.strip()) or b"{}")
    if not isinstance(fields, dict):
        raise InputError(f'the body must be a JSON object, such as {{"vector": [...]}}; got {shown(fields)}')
    return fields


def _parse(text: bytes, origin: str = "") -> Any:
    """NaN, Infinity and lone surrogates pass, for the library to refuse by their row."""
    try:
        return from_json(text)
    except ValueError:
        pass
    try:
        from_json(_SURROGATE.sub(rb"\\u0", text))  # the standard parser below has no bound on nesting
    except ValueError as error:
        raise _not_json(f"{error}{origin}") from None
    return json.loads(text)


def _not_json(cause: str) -> Refusal:
    return Refusal(400, InputError(f"the body is not valid JSON: {cause}"))


class _LargeBody:
    """Checks the punctuation of the outer object. What stands between its marks is left to the parser."""

    def __init__(self, body: bytearray, budget: Budget) -> None:
        self._body, self._budget = body, budget
        self._marks = marks(body)
        self._kept = 0  # the cost of the values that are parsed whole

    def fields(self, known: Container[str], lazy: Container[str]) -> dict[str, Any]:
        spans = self._spans()
        for name, span in spans.items():
            if name in known:
                self._charge(name, span, name in lazy and self._is_list(span))
        return {name: self._value(span, name in lazy) if name in known else None for name, span in spans.items()}

    def _spans(self) -> dict[str, list[Mark]]:
        """For each field, the marks from its colon to the comma or brace after it."""
        last = next((mark for mark in self._marks if mark.kind != "window"), None)
        if last is None or last.kind != "{" or last.at != self._after_space(0):
            raise _not_json(f"expected an object at byte {self._after_space(0)}")
        spans: dict[str, list[Mark]] = {}
        for number in itertools.count():
            if number == _MAX_FIELDS:
                raise InputError(f"the body has over {_MAX_FIELDS} fields, which no route takes: see /docs")
            start, last = last.at + 1, self._span(last, "a field's name")[-1]
            if (number, last.kind, last.at) == (0, "}", self._after_space(start)):
                break
            if last.kind != ":" or not self._body.startswith(b'"', self._after_space(start)):
                raise _not_json(f"expected a field's name and ':' at byte {start}")
            name = _parse(bytes(self._body[start : last.at]), f", counted from byte {start}")
            spans[name] = self._span(last, shown(name))
            if (last := spans[name][-1]).kind != ",":
                break
        if last.kind != "}" or self._after_space(last.at + 1) < len(self._body):
            raise _not_json(f"expected ',', or '}}' and the end, at byte {last.at}")
        return spans

    def _span(self, first: Mark, what: str) -> list[Mark]:
        """The marks from `first` to the next of the outer object. What is too long is refused without reading on."""
        span, limits = [first], self._budget.limits
        is_list = self._is_list(span)
        for mark in self._marks:
            checkpoint()
            if mark.at - (start := span[-1].at) > _MAX_PIECE_BYTES:
                what = f"a row of {what}" if is_list else what
                raise LimitError(f"{what} must be at most {_MAX_PIECE_BYTES} bytes; the one at byte {start} is longer")
            if mark.kind not in ("row", "window"):
                return [*span, mark]
            if is_list and mark.kind == "row":
                span.append(mark)
                rows = mark.rows - first.rows + 1
                limits.enforce("max_batch", rows, f"the rows of {what}", "Send them in several requests")
        raise _not_json(f"the value at byte {first.at + 1} does not end")

    def _charge(self, name: str, span: list[Mark], in_pieces: bool) -> None:
        if in_pieces:
            cost = total = max(end.cost - start.cost for start, end in itertools.pairwise(span))
        else:
            cost = span[-1].cost - span[0].cost
            total = self._kept = self._kept + cost
        what = f"the bytes of memory that the body takes when parsed, up to {shown(name)},"
        self._budget.limits.enforce("max_parsed_bytes", total, what, "Send fewer lists, objects and numbers at a time")
        self._budget.hold(cost)

    def _value(self, span: list[Mark], lazy: bool) -> Any:
        start = self._after_space(span[0].at + 1)
        if len(span) == 2:
            return _parse(bytes(self._body[start : span[1].at]), f", counted from byte {start}")
        rows = LongList(self._body, [start, *(mark.at for mark in span[1:])], span[-1].rows - span[0].rows + 1)
        return rows if lazy else list(rows)

    def _is_list(self, span: list[Mark]) -> bool:
        return self._body.startswith(b"[", self._after_space(span[0].at + 1))

    def _after_space(self, start: int) -> int:
        space = _SPACE.match(self._body, start)
        return space.end() if space else start
