"""The numbered commits of one index or catalog. The highest number is the present state.

Each commit names its parent, so one that was reported as failed but landed all the same is simply passed over. After a
commit comes its *witness*, a second file of the same number, by which the loss of the last commit can be noticed.
"""

import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

from nearenough.errors import ConflictError, DamagedError, NearEnoughError, UnavailableError
from nearenough.storage.commits import Content, decode, decoding, encode
from nearenough.storage.store import Chunk, MissingFileError, Store, new_token

T = TypeVar("T")

_NAME = re.compile(r"([0-9]{16})\.(commit|witness)")
_TAKEOVER_ATTEMPTS = 200

logger = logging.getLogger("nearenough")


class FencedError(UnavailableError, ConflictError):
    """Another writer has taken over. A server's caller may try again, and reach that one."""


class Stamp(NamedTuple):
    """Names one commit. The number alone does not: that of a withdrawn commit is used again."""

    number: int
    token: str


ORIGIN = Stamp(0, "")


class Commit(NamedTuple):
    stamp: Stamp
    parent: Stamp
    content: Content
    size: int
    file: str  # for messages


def commit_name(folder: str, number: int, suffix: str = "commit") -> str:
    return f"{folder}/{number:016d}.{suffix}"


def stamped(content: Content, token: str, parent: Stamp, writer: str) -> list[Chunk]:
    return encode(content._replace(header=content.header | {"token": token, "parent": list(parent), "writer": writer}))


class Journal:
    """With `copies`, a witness repeats its commit, so that either can stand in for the other; else it is empty."""

    def __init__(self, store: Store, folder: str, *, copies: bool = False) -> None:
        self.store = store
        self.in_doubt = False  # a commit that the caller does not know of may exist: keep the files that it may name
        self.repaired = False  # a copy has stood in
        self._folder = folder
        self._copies = copies
        self._writer = new_token()
        self._written: Sequence[Chunk] = ()
        self._taken_over = False
        self._passed = 0  # the highest number that holds a commit of ours that was given up

    def last_number(self, after: int = 0) -> int:
        """0 if there is no commit above `after`."""
        return max(self.numbers(after), default=0)

    def numbers(self, after: int = 0) -> list[int]:
        """Of the commits and witnesses above `after`, rising."""
        names = self.store.list(self._folder, f"{after:016d}~")
        return sorted({int(found[1]) for found in map(_NAME.fullmatch, names) if found})

    def read(self, number: int) -> Commit:
        try:
            return self._read(number, "commit")
        except DamagedError as damage:
            if self._copies:
                with suppress(DamagedError):
                    commit = self._read(number, "witness")
                    logger.warning("%s; its copy is used instead", damage)
                    self.repaired = True
                    return commit
            raise

    def at_last(self, load: Callable[[int], T]) -> T:
        """`load(last number)`, again if a writer has meanwhile moved on and collected what it needed."""
        number = self.last_number()
        while True:
            try:
                return load(number)
            except MissingFileError:
                tried, number = number, self.last_number()
                if number == tried:
                    raise

    def append(self, parent: Stamp, content: Content) -> tuple[Stamp, int]:
        """Makes the next commit durable, and gives its stamp and size. Take it over, then call `confirm`.

        An error has `outcome_unknown` if a reader or a later writer may find the commit all the same.
        """
        if self._taken_over:
            raise self._fenced()
        token = new_token()
        self._written = chunks = stamped(content, token, parent, self._writer)
        number = max(parent.number, self._passed) + 1
        doubted, self.in_doubt = self.in_doubt, True
        while not self._create(number, chunks, doubted):
            try:
                found = self.read(number)
            except MissingFileError:  # collected already, which only another writer would do
                raise self._fenced() from None
            if found.stamp.token == token:  # the store tried twice, and met its own first attempt
                break
            if found.content.header["writer"] != self._writer:
                raise self._fenced()
            self._passed, doubted = number, True
            number += 1
        try:
            self.refuse_if_replaced(parent, number)
        except NearEnoughError as error:  # the commit is there, and a newer writer may have built on it
            raise error.in_doubt() from error
        return Stamp(number, token), sum(map(len, chunks))

    def refuse_if_replaced(self, kept: Stamp, last: int) -> None:
        """Without a lock, a number may have been free only because a newer writer had used and collected it.

        Then there is a commit above our `last`; or, if that writer has dropped the whole index, `kept` is gone too.
        """
        if self.store.exclusive:
            return
        names = self.store.list(self._folder, f"{kept.number:016d}")
        found = [name for name in map(_NAME.fullmatch, names) if name]
        is_kept = any(int(name[1]) == kept.number and (self._copies or name[2] == "commit") for name in found)
        if any(int(name[1]) > last for name in found) or (kept.token and not is_kept):
            raise self._fenced()

    def take_over(self, commit: Callable[[], None]) -> None:
        """Repeats `commit`, which reads the last commit and appends to it, until it has beaten the present writer."""
        for _ in range(_TAKEOVER_ATTEMPTS):
            with suppress(FencedError):
                return commit()
            self._taken_over = False
        raise ConflictError(f"another writer commits to {self.store} too quickly to be taken over: stop it first")

    def confirm(self, stamp: Stamp, parent: Stamp) -> None:
        """Leaves the witness. The commit stands without it, so a failure here is none of the write's."""
        self.in_doubt = False
        written, self._written = self._written, ()
        witness = commit_name(self._folder, stamp.number, "witness")
        with suppress(NearEnoughError):
            if self._copies:
                self.store.create(witness, written)
            else:
                self.store.mark(witness)
                self.store.delete([commit_name(self._folder, parent.number, "witness")])

    def before(self, number: int) -> list[str]:
        """The files of the commits below `number`."""
        found = filter(None, map(_NAME.fullmatch, self.store.list(self._folder)))
        return [f"{self._folder}/{name[0]}" for name in found if int(name[1]) < number]

    def _read(self, number: int, suffix: str) -> Commit:
        name = commit_name(self._folder, number, suffix)
        data, file = self.store.read(name), f"{self.store}/{name}"
        content = decode(data, file)
        with decoding(file):
            parent = Stamp(*content.header["parent"])
            if not 0 <= parent.number < number:
                raise ValueError("its parent does not come before it")
            return Commit(Stamp(number, content.header["token"]), parent, content, len(data), file)

    def _create(self, number: int, chunks: Sequence[Chunk], doubted: bool) -> bool:
        name = commit_name(self._folder, number)
        try:
            return self.store.create(name, chunks)
        except BaseException as error:
            if self.store.exclusive and not doubted:
                with suppress(NearEnoughError):
                    self.store.delete([name], durably=True)
                    self.in_doubt = False
            if self.in_doubt and isinstance(error, NearEnoughError) and (self.store.exclusive or error.outcome_unknown):
                raise error.in_doubt() from error
            raise

    def _fenced(self) -> FencedError:
        self._taken_over = self.in_doubt = True
        return FencedError(
            f"another writer has taken over {self.store}, so this one can write no more: stop one of them"
        )
