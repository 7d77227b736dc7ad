import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import nearenough as ne
from nearenough.threads import portions, serial_blas, spread, usable_cores


@pytest.fixture
def three_threads():
    ne.set_threads(3)
    yield
    ne.set_threads(None)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 64),
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "10000 100000"}, 1),
        ({"pod/cpu.max": "400000 100000", "pod/box/cpu.max": "max 100000"}, 4),
        ({"cpu/cpu.cfs_quota_us": "150000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_cpu_quota_limits_the_cores(tmp_path, files, expected):
    for name, text in {"../../../proc/self/cgroup": "0::/pod/box", **files}.items():
        file = (tmp_path / "sys/fs/cgroup" / name).resolve()
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text + "\n")
    assert usable_cores(64, tmp_path) == expected


def test_work_is_spread_over_just_the_threads_allowed_and_may_nest(three_threads):
    together, seen = threading.Barrier(3, timeout=60), set()

    def work(item):
        seen.add(threading.get_ident())
        if item < 3:
            together.wait()
        return sum(spread(abs, [item, -item]))

    assert spread(work, range(20)) == list(range(0, 40, 2))
    assert len(seen) == 3


def test_helpers_give_way_to_other_callers_and_come_back(three_threads):
    """Two searches start while a build has all three threads, and end when it has done ten items alone."""
    inside, ended, seen = threading.Barrier(5, timeout=60), threading.Event(), {}
    again = threading.Barrier(3, timeout=60)
    searches = [
        threading.Thread(target=spread, args=(lambda _: (inside.wait(), ended.wait(60)), [0])) for _ in range(2)
    ]
    all_in = threading.Barrier(3, action=lambda: [search.start() for search in searches], timeout=60)

    def build(item):
        seen[item] = threading.get_ident()
        if item < 3:
            all_in.wait()
            inside.wait()
        elif item < 13:
            time.sleep(0.002)  # a helper that had stayed would take the next
        elif item == 13:
            ended.set()
            for search in searches:
                search.join()
        elif item > 50:
            again.wait()
        else:
            time.sleep(0.002)

    spread(build, range(54))
    assert {seen[item] for item in range(3, 14)} == {threading.get_ident()}
    assert len({seen[item] for item in range(51, 54)}) == 3


@pytest.mark.parametrize(
    ("count", "sizes"),
    [(0, []), (2, [1, 1]), (60, [20] * 3), (270, [60] * 3 + [30] * 3), (360, [60] * 3 + [40] * 3 + [20] * 3)],
)
def test_portions_end_with_short_ones_where_those_are_worth_their_cost(three_threads, count, sizes):
    parts = [range(count)[part] for part in portions(count, 100, 10)]
    assert list(map(len, parts)) == sizes
    assert [item for part in parts for item in part] == list(range(count))


def test_an_error_in_any_thread_reaches_the_caller(three_threads):
    with pytest.raises(ZeroDivisionError):
        spread(lambda item: 1 / item, range(-10, 10))


def test_blas_is_serial_until_the_last_build_ends():
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with serial_blas():
        pass
    with threadpool_limits(2):
        with serial_blas():
            with serial_blas():
                pass
            assert counts() == {1}
        assert counts() == {2}
