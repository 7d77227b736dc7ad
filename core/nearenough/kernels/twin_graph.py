"""The kernels of the graph, in NumPy. fields/dense/graph/nodes.py derives the estimate of an edge."""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from nearenough.kernels.layout import as_nodes
from nearenough.kernels.protocol import BLOCK, DEGREE, WORD
from nearenough.kernels.twin_build import embed, rotate
from nearenough.kernels.twin_query import TOO_FAR, Grid
from nearenough.types import Array, Bytes, Doubles, Floats, Ints

MOST_CANDIDATES = 160
MOST_COPIES = DEGREE // 4  # of a point itself among its neighbours; more would make a trap of them


class Graph:
    def __init__(self, grid: Grid, arrays: dict[str, Array]) -> None:
        if missing := {"graph_nodes", "graph_entries", "graph_shuffles", "graph_flips"} - set(arrays):
            raise ValueError(f"{min(missing)} is missing")
        self.grid, self.shuffles, self.flips = grid, arrays["graph_shuffles"], arrays["graph_flips"]
        self.width = self.shuffles.size
        self.nodes, self.entries = (as_nodes(arrays[name], self.width) for name in ("graph_nodes", "graph_entries"))
        if len(self.nodes) != len(grid.vectors) or self.nodes.dtype != self.entries.dtype or not len(self.entries):
            raise ValueError("graph_nodes has a wrong size")
        shuffled = np.array_equal(np.sort(self.shuffles), [range(self.width)])
        if not shuffled or self.flips.shape != (1, 2, self.width) or self.flips.dtype != np.float32:
            raise ValueError("the graph's rotation does not fit a vector")

    def walk(
        self,
        queries: Floats,
        mask: Bytes | None,
        keys: Ints,
        effort: float,
        most_hops: int,
        rows: Ints,
        distances: Doubles,
        counters: Doubles,
        paths: Array | None = None,
        needs: Floats | None = None,
    ) -> None:
        """Writes each query's hits, as many as `rows` has columns; and if asked, each hop's row and need.

        A walk follows the edge of the least estimate, until the *need* of that edge is above `effort`. Under l2 and
        cosine the need is the estimate over the k-th least squared distance so far, so that an easy query ends early
        (after Al-Jazzazi and others, 2025).
        """
        k, curved = rows.shape[1], self.grid.metric != "dot"
        for number, query in enumerate(queries):
            seen: list[tuple[float, int]] = []
            hops, kth, scale, limit = 0, math.inf, 1.0, math.inf
            for row, estimate, distance in self._best_first(self._placed(query), curved):
                need = 0.0 if math.isinf(kth) else 1 + (estimate - kth) / scale
                if hops == most_hops or need > effort:
                    break
                if paths is not None and needs is not None:
                    paths[number, hops], needs[number, hops] = row, need
                hops += 1
                if math.isfinite(distance) and (mask is None or mask[row // 8] >> row % 8 & 1):
                    seen.append((distance, row))
                    if len(seen) >= k and distance < kth:
                        seen.sort()
                        kth, scale, limit = self._judged(seen[k - 1][0], seen[k - 1][1], curved)
            close = np.array([row for distance, row in seen if distance <= limit], np.int64)
            true = np.empty(len(close))
            self.grid.measure(query, close, true)
            best = np.lexsort((keys[close], true))[:k]
            rows[number, : len(best)], distances[number, : len(best)] = close[best], true[best]
            counters[number] = len(best), -np.inf, 0, 1, hops, (hops + len(self.entries)) * DEGREE, len(close)

    def explore(self, rows: Array, paths: Array) -> None:
        """Writes the first rows that a walk to each of these points visits, by l2 under any metric."""
        for path, point in zip(paths, _points(self.nodes[rows]), strict=True):
            for hop, (row, _, _) in zip(range(len(path)), self._best_first(point, True), strict=False):
                path[hop] = row

    def prune(self, rows: Array, starts: Ints, candidates: Array, chosen: Array) -> None:
        """Chooses each row's neighbours among candidates[starts[i] : starts[i + 1]]; the row itself pads them."""
        degree = chosen.shape[1]
        for number, row in enumerate(rows.tolist()):
            offered = np.setdiff1d(candidates.ravel()[starts[number] : starts[number + 1]], [row])
            origin = _points(self.nodes[[row]])[0]
            edges = _points(self.nodes[offered]) - origin
            squares = np.vecdot(edges, edges)
            squares[squares <= 1e-6 * (origin @ origin)] = 0
            order = np.lexsort(((offered - row).astype(np.uint32), squares))
            order = order[(squares[order] > 0) | (np.arange(len(order)) < MOST_COPIES)][:MOST_CANDIDATES]
            if len(order) > degree:
                order = order[_spread_out(edges[order], squares[order], degree)]
            chosen[number] = np.append(offered[order], [row] * (degree - len(order)))

    def link(self, rows: Array, neighbours: Array, nodes: Bytes) -> None:
        """Writes the edges to `neighbours` into these rows of `nodes`, which are the graph's nodes or its entries."""
        own, neighbours = as_nodes(nodes, self.width), neighbours.reshape(-1, DEGREE)
        words = own["signs"].shape[1]
        x, y = _points(own[rows])[:, None], _points(self.nodes[neighbours])
        squares = np.vecdot(x, x)
        per_square = (squares > 1e-30) / squares.clip(1e-30)
        ratios = np.vecdot(x, y) * per_square
        r = y - ratios[..., None] * x
        lengths, r = np.linalg.norm(r, axis=2), r[..., : words * WORD]
        slopes = 2 * lengths**2 / np.maximum(np.abs(r).sum(axis=2), lengths / 4 + 1e-30)
        unit = slopes.max(axis=1, keepdims=True).clip(1e-30) / 255**2
        roots = np.rint(np.sqrt(slopes / unit))
        shifts = np.vecdot(np.where(r > 0, 1, -1), x[..., : words * WORD])
        own["rows"][rows], own["slopes"][rows], own["slope_unit"][rows] = neighbours, roots, unit[:, 0]
        packed = np.packbits(r > 0, axis=2, bitorder="little")
        own["signs"][rows] = packed.reshape(len(rows), -1, BLOCK, words, WORD // 8).transpose(0, 3, 1, 4, 2)
        tilts = roots**2 * unit * shifts * per_square + 2 * (1 - ratios)
        for name, values in (("lift", np.vecdot(y, y) - squares), ("tilt", tilts)):
            unit = np.abs(values).max(axis=1, keepdims=True).clip(1e-30) / 32767
            own[f"{name}s"][rows], own[f"{name}_unit"][rows] = np.rint(values / unit), unit[:, 0]

    def _placed(self, query: Floats) -> Doubles:
        placed, frame = np.zeros((1, self.width), np.float32), self.grid.arrays["frame"]
        if self.grid.metric == "dot":
            placed[0, : len(query)] = query / (np.linalg.norm(query.astype(np.float64)) or np.float64(1))
        elif not embed(query[None], frame[3:], frame[0], self.grid.metric == "cosine", placed) < TOO_FAR:
            placed[:] = 0
        rotate(placed, self.shuffles, self.flips)
        return np.asarray(placed[0], np.float64)

    def _best_first(self, query: Doubles, curved: bool) -> Iterator[tuple[int, float, float]]:
        """Each row that the entries lead to, in the order of the walk, with its estimate and its code's distance."""
        queue: list[tuple[float, int]] = []
        visited = set()

        def expand(node: Array) -> float:
            with np.errstate(all="ignore"):  # a damaged node may hold any number
                distance, estimates = _estimates(node, query, curved)
            for edge in zip(estimates.tolist(), node["rows"].tolist(), strict=True):
                heapq.heappush(queue, edge)
            return distance

        for entry in self.entries:
            expand(entry)
        while queue:
            estimate, row = heapq.heappop(queue)
            if row not in visited and row < len(self.nodes):
                visited.add(row)
                yield row, estimate, expand(self.nodes[row])

    def _judged(self, kth: float, row: int, curved: bool) -> tuple[float, float, float]:
        """From the k-th nearest so far: its distance, the scale of an excess over it, and how far a point's code may
        be for the point to be nearer. Under dot the scale is how far it falls short of the best for its length."""
        step, square = float(self.nodes["step"][row]), float(self.nodes["square"][row])
        if not curved:
            return kth, max(1e-30, kth + 2 * math.sqrt(abs(square))), kth + 2 * abs(step)
        return kth, max(1e-30, kth), kth + 2 * abs(step) * (math.sqrt(abs(kth)) + abs(step) * self.width / 12)


def _points(nodes: Array) -> Doubles:
    points: Doubles = nodes["code"] * nodes["step"].astype(np.float64)[..., None]
    return points


def _estimates(node: Array, query: Doubles, curved: bool) -> tuple[float, Doubles]:
    """The distance to a node, and the estimates of those to its neighbours."""
    dot = float(node["step"] * (node["code"] @ query))
    distance = curved * float(query @ query + node["square"]) - 2 * dot
    signs = np.unpackbits(node["signs"].transpose(1, 3, 0, 2).reshape(DEGREE, -1), axis=1, bitorder="little")
    along = (2.0 * signs - 1) @ query[: signs.shape[1]]
    offsets = curved * node["lift_unit"] * node["lifts"] + dot * node["tilt_unit"] * node["tilts"]
    return distance, distance + offsets - node["slope_unit"] * np.square(node["slopes"], dtype=np.float64) * along


def _spread_out(edges: Doubles, squares: Doubles, count: int) -> list[int]:
    """Picks `count` of the edges from a point p, which come shortest first, so that they point different ways.

    An edge to s casts the shadow |c - p|^2 / |c - s|^2 on a longer one to c, which is above 1 if c is better reached
    through s. Edges in no such shadow go first, as in HNSW (Malkov and Yashunin, 2018); then those in the lightest.
    """
    shadows, picks = np.ones(len(edges)), []
    for _ in range(count):
        picks.append(best := int(shadows.argmin()))
        shadows[best] = np.inf
        if squares[best]:
            longer = squares >= squares[best]
            between = np.abs(squares[longer] + squares[best] - 2 * edges[longer] @ edges[best])
            shadows[longer] = np.maximum(shadows[longer], squares[longer] / (between + 1e-6 * squares[longer]))
    return picks
