"""A state machine: an index with every kind of field beside its mirror, through writes, copies and restarts."""

import io
import itertools
import random

import nearenough as ne
from nearenough.indexer import merge_policy, writer
from tests.indexer.mirror import FIRST_FIELDS, IDS, Mirror, contents, random_metadata, random_value, random_write
from tests.indexer.questions import Questions


def merge_eagerly(patch):
    """So that flushes, folds and manifests happen in the background all the time."""
    patch(merge_policy, "FLUSH_POINTS", 6)
    patch(merge_policy, "FOLD_BYTES", 0)
    patch(writer, "_MAX_BATCHES", 4)


class History:
    """`place` gives the location of the index of some number, for its "writer" or its "follower".

    Each seed gives one history.
    """

    def __init__(self, seed, place, folder):
        self._rng, self._place, self._folder, self._numbers = random.Random(seed), place, folder, itertools.count()
        self.mirror = Mirror(self._rng.choice([FIRST_FIELDS, FIRST_FIELDS, {"": FIRST_FIELDS[""]}]))
        self._start(ne.Index.create, fields=self.mirror.fields, shards=1 + seed % 3, seed=0)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.index.close()
        self._follower.close()

    def run(self, steps):
        rare = [self.write_during_a_merge, self.settle, self.reopen, self.restore, self.follow, self.export_and_import]
        for step in self._rng.choices([self.write, self.ask, *rare], [16, 6, 2, 1, 2, 1, 1, 1], k=steps):
            step()
            assert contents(self.index) == self.mirror.contents()
        self.ask()

    def write(self, **kind):
        write = random_write(self._rng, self.mirror, **kind)
        assert write(self.index) == write(self.mirror), write

    def write_during_a_merge(self):
        """Or while a text field is built: from the progress callback, before the work is committed."""
        turns = iter(range(3))

        def meanwhile(*progress):
            if next(turns, None) is not None:
                self.write(of_points=True)

        if name := next((name for name in ("body", "notes.text") if name not in self.mirror.fields), None):
            self.index.add_field(name, FIRST_FIELDS[name], progress=meanwhile)
            self.mirror.add_field(name, FIRST_FIELDS[name])
        else:
            self.index.compact(progress=meanwhile)
        self.ask()

    def fill(self):
        """Leaves every shard a segment that has every field."""
        columns = {name: self.mirror.fields[name] for name in self.mirror.named("dense", "sparse", "multi")}
        values = {name: [random_value(self._rng, options) for _ in IDS] for name, options in columns.items()}
        metadata = [random_metadata(self._rng) for _ in IDS]
        for target in (self.index, self.mirror):
            target.upsert(values, ids=IDS, metadata=metadata)
            target.compact()

    def ask(self):
        Questions(self.index, self.mirror, self._rng).ask_all()

    def settle(self):
        self.index.wait_for_merges()

    def reopen(self):
        self.index.close()
        self.index = ne.Index.open(self._place(self.number, "writer"))
        self.index.check()

    def restore(self):
        self.index.snapshot(archive := io.BytesIO())
        self.__exit__()
        self._start(ne.Index.restore, io.BytesIO(archive.getvalue()), shards=self._rng.choice([None, 1, 2]))

    def follow(self):
        self._follower.refresh()
        assert contents(self._follower) == self.mirror.contents()
        Questions(self._follower, self.mirror, self._rng).ask_all()

    def export_and_import(self):
        file = self._folder / "points.jsonl"
        if self.index.export(file):
            assert self.index.clear() == self.index.import_file(file)

    def _start(self, make, *arguments, **options):
        self.number = next(self._numbers)
        self.index = make(*arguments, path=self._place(self.number, "writer"), **options)
        self._follower = ne.Index.open(self._place(self.number, "follower"), read_only=True)
