import itertools
import threading

import numpy as np
import pytest

import nearenough as ne
from nearenough.cancellation import cancel_when, checkpoint, shielded
from nearenough.threads import spread

VECTORS = np.random.default_rng(0).standard_normal((3000, 8))


@pytest.fixture(scope="module")
def index():
    with ne.Index.build(VECTORS, metadata=[{"n": n} for n in range(len(VECTORS))]) as index:
        yield index


def test_an_enclosing_condition_holds_except_in_a_shielded_block():
    with cancel_when(lambda: True), cancel_when(lambda: False):
        with shielded():
            checkpoint()
        with pytest.raises(ne.CancelledError):
            checkpoint()
    checkpoint()


def test_every_helper_stops_and_none_keeps_the_condition():
    stop, together = threading.Event(), threading.Barrier(2, action=lambda: stop.set(), timeout=60)
    stopped = []

    def work(item):
        together.wait()
        with pytest.raises(ne.CancelledError):
            checkpoint()
        stopped.append(item)

    ne.set_threads(2)
    try:
        with cancel_when(stop.is_set), pytest.raises(ne.CancelledError):
            spread(work, range(100))
        assert spread(lambda item: (together.wait(), checkpoint(), item)[-1], range(2)) == [0, 1]
    finally:
        ne.set_threads(None)
    assert sorted(stopped) == [0, 1]


@pytest.mark.parametrize(
    "call",
    [
        lambda index: index.search(VECTORS[0] + 0.1, k=200).ids,
        lambda index: [answer.ids for answer in index.search_many(VECTORS[:50], k=50)],
        lambda index: index.count(filter={"$or": [{"n": {"$lt": 5}}, {"n": 77}]}),
        lambda index: index.duplicate_groups(0.7),
    ],
)
def test_work_stops_at_any_checkpoint_and_can_be_done_again(index, call):
    for allowed in itertools.count():
        passed = itertools.count()
        try:
            with cancel_when(lambda: next(passed) >= 4**allowed - 1):  # noqa: B023
                result = call(index)
            break
        except ne.CancelledError:
            pass
    assert allowed > 0
    with ne.Index.build(VECTORS, metadata=[{"n": n} for n in range(len(VECTORS))]) as fresh:
        assert result == call(fresh)
