"""Sign sketches and fine cells: what a page keeps so that most true distances need not be computed.

Let r = x - c and v = q - c, rotated, where c is the page's centre. The sketch s is the signs of r's first m
coordinates, and L = <s, r>. With m = D this is the estimator of RaBitQ (Gao and Long, 2024):

    estimate = |r|^2 + |v|^2 - B <s, v>,    B = 2 |r|^2 / L
    estimate - |q - x|^2 = -B |s_perp| |v_perp| T

where T is one coordinate of a uniform unit vector in D - 1 dimensions. A point is dropped only if it is beyond t
even with T at its quantile z. The test runs in two stages, first on some signs and then on all, each for its share.

A fine cell is r rounded to 8 bits a coordinate, with the distance that the rounding moved it: a certain bound.
"""

import math
from collections.abc import Mapping

import numpy as np

from nearenough import kernels
from nearenough.kernels.layout import STAGES, stages_of
from nearenough.kernels.protocol import BLOCK, MAX_SIGNS, METRICS, WORD
from nearenough.types import Allocate, Array, Floats, Ints, Metric

FIRST_SHARE = 0.6  # of what the sketch may spend: the first stage sees every point, so its margin costs most


def quantile(width: int, share: float) -> float:
    """z with P(T > z) = share. T is symmetric, and T^2 is Beta(1/2, (D - 2) / 2)."""
    from scipy.special import betainccinv

    return math.sqrt(betainccinv(0.5, (width - 2) / 2, 2 * share)) if share < 0.5 else 0.0


def quantiles(width: int, stages: int, share: float) -> tuple[float, float]:
    if stages == 1:
        return quantile(width, share), -1.0
    return quantile(width, FIRST_SHARE * share), quantile(width, (1 - FIRST_SHARE) * share)


def stage_words(width: int, explained: float) -> list[int]:
    """How many words of signs each stage adds. `explained` is the fraction of the variance that lies in the head.

    Where that is most of it, distances differ widely, and fewer signs tell the far points from the near.
    """
    words = min(width, MAX_SIGNS) // WORD
    first = 4 if explained > 0.6 else min(6, max(4, math.ceil(0.6 * words)))
    return [first, words - first] if first < words else [words]


def allocate_codes(page_rows: Ints, width: int, words: list[int], allocate: Allocate) -> dict[str, Array]:
    count, pages = int(page_rows[-1]), len(page_rows) - 1
    arrays = {
        "centres": allocate("centres", (pages, width), np.float32),
        "shells": allocate("shells", (pages, 2), np.float32),
        "fine": allocate("fine", (count, width), np.int8),
        "fine_factors": allocate("fine_factors", (count, 3), np.float32),
    }
    if words:
        arrays["page_blocks"] = allocate("page_blocks", (pages + 1,), np.int64)
        arrays["page_blocks"][1:] = np.cumsum(-(-np.diff(page_rows) // BLOCK))
    for stage, length in zip(STAGES, words, strict=False):
        blocks = int(arrays["page_blocks"][-1])
        arrays[f"{stage}_signs"] = allocate(f"{stage}_signs", (blocks, length, WORD // 8, BLOCK), np.uint8)
        arrays[f"{stage}_factors"] = allocate(f"{stage}_factors", (blocks, 2, BLOCK), np.float32)
        arrays[f"{stage}_spreads"] = allocate(f"{stage}_spreads", (blocks,), np.float32)
    return arrays


def encode_page(arrays: Mapping[str, Array], page: int, rotated: Floats, metric: Metric) -> None:
    rows, centre = slice(*arrays["page_rows"][page : page + 2]), arrays["centres"][page]
    centre[:] = np.full(len(rotated), 1 / len(rotated), np.float32) @ rotated
    fine, fine_factors, shell = arrays["fine"][rows], arrays["fine_factors"][rows], arrays["shells"][page]
    kernels.backend.encode(rotated, centre, METRICS.index(metric), fine, fine_factors, shell, stages_of(arrays, page))
