"""What all benchmarks share: arguments, vector sets, true answers, timing in turns, and reports."""

import argparse
import os
import platform
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

import numpy as np
import scipy.linalg  # noqa: F401  (loaded now, so that the thread limit reaches its BLAS)
from threadpoolctl import threadpool_limits

from bench import sets
from nearenough import kernels
from nearenough.threads import set_threads
from nearenough.types import Array

FIGURES = Path(__file__).parent.parent / "docs" / "figures"


def arguments(about: str | None, more: Callable[[argparse.ArgumentParser], object] | None = None) -> argparse.Namespace:
    """Parses the command line, and leaves every library that is loaded by now with one thread."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--small", action="store_true", help="tiny sizes, to see that the script runs")
    default = os.environ.get("NEARENOUGH_BENCH_CACHE", Path.home() / ".cache" / "nearenough")
    parser.add_argument("--cache", type=Path, default=default, help="where sets, peers' indexes and reports are kept")
    if more:
        more(parser)
    args = parser.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    set_threads(1)
    threadpool_limits(1)
    return args


def load_set(name: str, args: argparse.Namespace) -> tuple[Array, Array]:
    """The base vectors and queries of a named set, of "minilm-ood", or of an ann-benchmarks HDF5 file."""
    base, queries = sets.load(name, args.cache / "sets")
    return (np.array(base[:3000]), queries[:20]) if args.small else (np.array(base), queries)


def synthetic(count: int, args: argparse.Namespace) -> Array:
    """`count` mapped vectors from a mixture of 1,000 Gaussians fitted to minilm."""
    return sets.synthetic(count, args.cache / "sets")


def true_distances(base: Array, queries: Array, k: int = 10) -> Array:
    """The k least l2 distances of each query, by brute force in float64."""
    wide = queries.astype(np.float64)
    best = np.full((len(queries), k), np.inf)
    for start in range(0, len(base), 20_000):
        block = base[start : start + 20_000].astype(np.float64)
        squares = (block**2).sum(axis=1) - 2 * wide @ block.T + (wide**2).sum(axis=1)[:, None]
        best = np.partition(np.hstack([best, squares]), k - 1, axis=1)[:, :k]
    return np.sqrt(np.sort(best, axis=1).clip(0))


def recall(base: Array, queries: Array, found: Sequence[Sequence[int]] | Array, truth: Array) -> Array:
    """For each query, the fraction of the true neighbours that were found. A tie with the k-th counts as found."""
    rows = np.full(truth.shape, -1, np.int64)
    for own, hits in zip(rows, found, strict=True):
        own[: len(hits)] = hits
    rows.sort(axis=1)
    counted = (rows >= 0) & (rows < len(base)) & (np.diff(rows, axis=1, prepend=-1) > 0)
    distances = np.linalg.norm(base[rows * counted] - queries[:, None].astype(np.float64), axis=2)
    return np.mean(counted & (distances <= truth[:, -1:] * (1 + 1e-6) + 1e-7), axis=1)


def in_turns(runs: dict[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """The best seconds of each callable. Taking turns spreads the machine's noise over all of them."""
    best = dict.fromkeys(runs, np.inf)
    for _ in range(rounds):
        for name, run in runs.items():
            start = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


@contextmanager
def peak_memory() -> Iterator[Callable[[], float]]:
    """Gives a function that tells the most megabytes so far that this process held and no file backed."""
    peak, finished = [0], threading.Event()

    def watch() -> None:
        while not finished.wait(0.02):
            status = Path("/proc/self/status").read_text()
            peak[0] = max(peak[0], sum(int(size) for size in re.findall(r"Rss(?:Anon|Shmem):\s*(\d+)", status)))

    threading.Thread(target=watch).start()
    try:
        yield lambda: peak[0] / 1e3
    finally:
        finished.set()


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    installed = {dist.name.lower(): dist.version for dist in metadata.distributions()}
    names = [name for name in ("numpy", "faiss-cpu", "hnswlib", "rabitqlib", "scikit-learn") if name in installed]
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {kernels.level()} kernels; "
        f"Python {platform.python_version()}, {', '.join(f'{name} {installed[name]}' for name in names)}"
    )


def report(title: str, columns: Sequence[str], rows: Sequence[Sequence[object]], args: argparse.Namespace) -> None:
    """Prints a Markdown table, and keeps it in the cache."""

    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(_cell(cell) for cell in cells) + " |"

    text = "\n".join([f"## {title}", "", machine(), "", line(columns), "|---" * len(columns) + "|", *map(line, rows)])
    print(text, end="\n\n", flush=True)
    folder = args.cache / ("reports-small" if args.small else "reports")
    folder.mkdir(exist_ok=True)
    (folder / f"{re.sub(r'[^a-z0-9]+', '-', title.lower())}.md").write_text(text + "\n")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)


def plot_file(name: str, args: argparse.Namespace) -> Path:
    folder = args.cache if args.small else FIGURES
    folder.mkdir(exist_ok=True)
    return folder / name
