"""From how many points a graph wins: the comparison of bench/search.py at recall 0.99, on random parts of a set."""

from bench.harness import arguments, in_turns, report
from bench.search import Contest

GRAPHS = ("hnswlib", "SymphonyQG")
THINNINGS = (32, 8, 1)


def main() -> None:
    args = arguments(__doc__, lambda parser: parser.add_argument("sets", nargs="*", help="names, or HDF5 files"))
    rows = []
    for name in args.sets or ["minilm", "fmnist", "sift"]:
        for thinning in THINNINGS[-1:] if args.small else THINNINGS:
            trial = Contest(name, args, thinning)
            runs = trial.runs()
            labels = ["recall=0.99", *(f"{graph} 0.99" for graph in GRAPHS)]
            ours, *theirs = in_turns({label: runs[label] for label in labels}, rounds=7).values()
            ratios = [seconds / ours for seconds in theirs]
            rows.append([trial.name, f"{len(trial.base):,}", ours / len(trial.queries) * 1e6, *ratios])
    columns = ["Set", "Points", "Ours, us", *(f"x {graph}" for graph in GRAPHS)]
    report("Against graphs, by the number of points", columns, rows, args)


if __name__ == "__main__":
    main()
