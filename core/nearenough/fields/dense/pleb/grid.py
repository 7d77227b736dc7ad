"""The grid solver: how it is built, and how a promise is spent on it.

    vectors -> frame -> head -> cells (pages) -> rotation -> sign sketches and fine cells

The head and the cells never see the rotation, so the rotation is random whatever page a point lands in.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping

import numpy as np

from nearenough import kernels
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb import head as heads
from nearenough.fields.dense.pleb import sketch
from nearenough.fields.dense.pleb.cells import MIN_CELL_POINTS, divide
from nearenough.fields.dense.pleb.frame import LONGEST, LONGEST_UNDER_DOT, Frame, padded, tolerance
from nearenough.fields.dense.pleb.head import Head
from nearenough.fields.dense.pleb.slack import Slack, shorten
from nearenough.kernels.layout import STAGES
from nearenough.projections import rotation
from nearenough.threads import spread
from nearenough.types import Allocate, Array, Floats, Ints, Progress, Rows

CROWD = 1024  # points; a page costs a query as much as sketching some hundreds of them
SAMPLE_VALUES = 1 << 20  # how much of the data fits the frame and the head
BLOCK_VALUES = 1 << 18  # how much of it a thread holds at a time
LEAST_SHARE = 1e-30  # below this a random test would drop next to nothing
HEAD_SHARE = 0.3  # of a neighbour's share, when the head is random and sketches need the rest


def build(
    config: Config, rows: Rows, store: Callable[[int, Floats], None], allocate: Allocate, progress: Progress
) -> tuple[dict[str, Array], Ints]:
    """The grid's arrays, and the order of its rows. `store(start, vectors)` is given each run of rows in that order."""
    head_rng, rotation_rng = map(np.random.default_rng, np.random.SeedSequence(config.seed).spawn(2))
    sample_size = min(len(rows), max(256, min(4096, SAMPLE_VALUES // config.dimension)))
    sample = rows.take(np.sort(head_rng.choice(len(rows), sample_size, replace=False)))
    frame = Frame.fit(sample, config)
    sample = frame.place(sample)[0].clip(-1, 1)  # so that an outlier does not take over the head
    head = Head.fit(sample[:, : config.dimension], config, head_rng)
    projected, reach = _project(rows, frame, head, progress)
    if reach > LONGEST:
        frame = frame.holding_outlier(reach, config)
        projected, reach = _project(rows, frame, head, progress)

    # Without a sketch, each point of a page costs a distance.
    cells = divide(projected, MIN_CELL_POINTS if head.basis is None else CROWD)
    slack = Slack(tolerance(config), reach) if config.metric == "dot" else None
    if slack:
        cells = dataclasses.replace(cells, boxes=slack.widened(cells.boxes))
    coded = head.basis is not None and config.metric != "hamming"
    sketched = coded and config.metric != "l1"
    small = {"frame": frame.stored(config, reach), **cells.arrays()}
    if head.basis is not None:
        small |= {"basis": head.basis, "page_boxes": cells.page_boxes(projected)}
    width = padded(config.dimension)
    if sketched:
        small |= rotation.draw(config.rotation, config.dimension, width, rotation_rng)
    arrays = {name: allocate(name, array.shape, array.dtype) for name, array in small.items()}
    for name, array in small.items():
        arrays[name][...] = array
    if coded:
        words = sketch.stage_words(width, head.explained(sample)) if sketched else []
        arrays |= sketch.allocate_codes(cells.page_rows, width, words, allocate)

    def fill(run: int, start: int, stop: int) -> None:
        if sketched:
            kernels.backend.arrange(projected[start:stop], cells.order[start:stop])
        vectors = rows.take(cells.order[start:stop])
        store(start, vectors)
        if coded:
            placed, longest = frame.place(vectors)
            shorten(placed, longest)
            sketch.encode_page(arrays, run, rotation.rotated(arrays, placed) if sketched else placed, config.metric)
            if slack:
                slack.widen_page(arrays, run, longest)

    _in_runs("indexing", cells.page_rows.tolist() if coded else _blocks(len(rows), width), fill, progress)
    return arrays, cells.order


@functools.lru_cache(maxsize=256)
def spend(config: Config, stages: int, share: float) -> tuple[float, float, float]:
    """Splits a neighbour's share over the random tests: the head's stretch, and z for each stage of the sketch."""
    if share < LEAST_SHARE:
        return 1.0, -1.0, -1.0
    stretch = 1.0
    if heads.is_random(config):
        head_share = HEAD_SHARE * share if stages else min(share, 0.5)
        stretch, share = heads.stretch(config.dimension, head_share), share - head_share
    if not stages:
        return stretch, -1.0, -1.0
    if not rotation.is_dense(config.rotation, config.dimension):
        share *= rotation.FJLT_TRUST
    return stretch, *sketch.quantiles(padded(config.dimension), stages, share)


def stage_count(arrays: Mapping[str, Array]) -> int:
    return sum(f"{stage}_signs" in arrays for stage in STAGES)


def _project(rows: Rows, frame: Frame, head: Head, progress: Progress) -> tuple[Floats, float]:
    """Every row's head, and the length of the longest placed vector."""
    projected, reaches = np.empty((len(rows), head.axes), np.float32), [0.0]

    def project(run: int, start: int, stop: int) -> None:
        placed, reach = frame.place(rows.take(np.arange(start, stop)))
        reaches.append(reach)
        if reach <= LONGEST_UNDER_DOT:  # or else the frame is rescaled, and all is projected again
            shorten(placed, reach)
            projected[start:stop] = head.project(placed)

    _in_runs("projecting", _blocks(len(rows), padded(len(frame.mean))), project, progress)
    return projected, max(reaches)


def _blocks(count: int, width: int) -> list[int]:
    return [*range(0, count, max(16, BLOCK_VALUES // width)), count]


def _in_runs(stage: str, edges: list[int], work: Callable[[int, int, int], None], progress: Progress) -> None:
    """Calls work(run, start, stop) between each two edges, on all threads, and `progress` on this one."""
    runs = [(run, start, stop) for run, (start, stop) in enumerate(itertools.pairwise(edges))]
    for first in range(0, len(runs), 128):
        progress(stage, edges[first], edges[-1])
        spread(lambda run: work(*run), runs[first : first + 128])
    progress(stage, edges[-1], edges[-1])
