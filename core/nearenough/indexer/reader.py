"""Holds the present view of an index, and finds it in a store: the last manifest, and the batches since."""

import threading
from contextlib import suppress
from typing import NamedTuple

from nearenough.errors import DamagedError, NotFoundError
from nearenough.fields.schema import Schema
from nearenough.indexer import manifest, settings
from nearenough.segments import files
from nearenough.segments.host import host_of
from nearenough.segments.segment import Identity, Segment
from nearenough.segments.view import View
from nearenough.storage.journal import ORIGIN, Commit, Journal, Stamp
from nearenough.storage.store import MissingFileError, Store
from nearenough.types import Progress

_START_OVER = "Restore the index from a snapshot, or build it again"


class State(NamedTuple):
    """A view, and where it stands in the journal."""

    view: View
    stamp: Stamp = ORIGIN
    base: int = 0  # the number of the last manifest
    commit_bytes: int = 0  # of that manifest and the batches since
    format: int = 1  # the highest of theirs
    settings: bytes = b""

    def after_batch(self, view: View, stamp: Stamp, size: int, format: int) -> "State":
        return State(view, stamp, self.base, self.commit_bytes + size, max(self.format, format), self.settings)


class Reader:
    """Takes no lock on the store, and changes nothing in it. `journal` is None for an index in memory."""

    def __init__(self, journal: Journal | None, state: State) -> None:
        self.journal = journal
        self.store = journal.store if journal else None
        self.state = state
        self.damage: DamagedError | None = None  # found since opening
        self.lock = threading.Condition(threading.RLock())  # held to replace `state`, never to read it

    def refresh(self) -> None:
        if self.journal:
            with self.lock:
                self.state = load(self.journal, self.state)

    def close(self) -> None:
        """A reader holds nothing but mappings, which go with the last search that uses them."""

    def check(self, progress: Progress | None) -> None:
        """Reads every file of the last commit from the store, and compares it with its checksum."""
        if not (journal := self.journal):
            return
        try:
            self._check(journal, progress)
        except DamagedError as damage:
            self.damage = damage
            raise

    def _check(self, journal: Journal, progress: Progress | None) -> None:
        known = self.state.stamp.number
        with self.lock:
            commits = journal.at_last(lambda number: _chain(journal, max(number, known), ORIGIN))
        _, identities = manifest.outline(commits[0].content, commits[0].file)
        total, done, faults = sum(entry.size for s in identities for entry in s.files.values()), 0, {}

        def advance(size: int) -> None:
            nonlocal done
            done += size
            if progress:
                progress("checking", min(done, total), total)

        for segment, array in [(s, array) for s in identities for array in s.files]:
            try:
                self.state.view.host.check(segment, array, advance)
            except DamagedError as fault:
                faults[files.file_name(segment, array)] = str(fault)
        if faults:  # a file that a merge has collected meanwhile is no fault
            last = journal.at_last(lambda number: _chain(journal, number, ORIGIN))[0]
            needed = {
                files.file_name(s, array) for s in manifest.outline(last.content, last.file)[1] for array in s.files
            }
            if named := [fault for name, fault in faults.items() if name in needed]:
                raise DamagedError("; ".join(named) + f". {_START_OVER}")


def journal_of(store: Store) -> Journal:
    """The journal of an index that exists."""
    journal = Journal(store, manifest.FOLDER)
    if journal.last_number():
        return journal
    if store.list(files.FOLDER):
        raise DamagedError(
            f"{store}/{manifest.FOLDER} is empty: it was lost, or a build was killed. Build the index again"
        )
    hint = "It is a server's data folder: use the index's URL" if store.list("catalog") else "Build or create one first"
    raise NotFoundError(f"there is no index at {store}. {hint}")


def load(journal: Journal, known: State | None = None) -> State:
    """The last state. What `known` has already loaded is not read again."""
    host = known.view.host if known else host_of(journal.store)
    loaded = {it.identity.name: it for it, *_ in known.view.leaves if it.identity} if known else {}

    def load_segment(schema: Schema, identity: Identity) -> Segment:
        segment = loaded.get(identity.name)
        if segment is None or segment.identity != identity:
            segment = loaded[identity.name] = host.load(schema, identity, segment)
        return segment

    def replay(number: int) -> State:
        state = known
        for commit in _chain(journal, number, known.stamp if known else ORIGIN):
            if state is None or manifest.is_manifest(commit.content):
                view = manifest.to_view(commit.content, commit.file, host, load_segment)
                kept = settings.held_by(commit.content, commit.file)
                state = State(view, commit.stamp, commit.stamp.number, commit.size, commit.content.format, kept)
                continue
            view = state.view
            for change in manifest.to_changes(commit.content, commit.file, view.schema):
                view = view.changed(change)
            state = state.after_batch(view, commit.stamp, commit.size, commit.content.format)
        assert state is not None
        host.wait_for(leaf.segment for leaf in state.view.indexed)
        return state

    return journal.at_last(replay)


def _chain(journal: Journal, number: int, known: Stamp) -> list[Commit]:
    """The commits that lead to `number`, oldest first: from the last manifest, or from just after `known`."""
    if not number:
        raise MissingFileError(f"{journal.store}/{manifest.FOLDER} is missing")
    try:
        return _ancestry(journal, journal.read(number), known)
    except DamagedError as damage:
        raise type(damage)(f"{damage}. {_recovery(journal)}") from damage


def _ancestry(journal: Journal, commit: Commit, known: Stamp) -> list[Commit]:
    if commit.stamp == known:
        return []
    chain = [commit]
    while not manifest.is_manifest(commit.content) and (commit.parent != known or known == ORIGIN):
        child, commit = commit, journal.read(commit.parent.number)
        if commit.stamp != child.parent:
            raise MissingFileError(f"{commit.file} is not the commit that {child.file} follows")
        chain.append(commit)
    return chain[::-1]


def _recovery(journal: Journal) -> str:
    """What a user can do about a damaged commit. Batches delete no file, so every state since the manifest is whole."""
    intact: list[Stamp] = []
    for number in journal.numbers():
        with suppress(DamagedError):
            commit = journal.read(number)
            if manifest.is_manifest(commit.content) or commit.parent in intact:
                intact.append(commit.stamp)
    if not intact:
        return _START_OVER
    return (
        f"{_START_OVER}. Or go back to commit {intact[-1].number}, and lose the writes since: stop what uses the "
        f"index, keep a copy, and delete the files with higher numbers in {journal.store}/{manifest.FOLDER}"
    )
