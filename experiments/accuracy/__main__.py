"""Compare the exact engine with an independent SciPy route: `python -m experiments.accuracy`.

The exit status is 1 if any number misses, or if too many cases are refused.
"""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

from .comparison import meets_targets, report, run
from .draws import STRUCTURES, Case, draw
from .store import stored_references


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.accuracy", description=__doc__)
    parser.add_argument("--cases", type=int, default=10_000, help="how many to draw")
    parser.add_argument("--first", type=int, default=0, help="the number of the first")
    parser.add_argument("--only", choices=STRUCTURES, help="keep the draws of this structure")
    parser.add_argument("--processes", type=int, default=1, help="each takes whole structures")
    parser.add_argument("--references", action="store_true", help="store them, and compare nothing")
    options = parser.parse_args()
    if options.first < 0 or options.processes < 1:
        parser.error("--first must be zero or more, and --processes one or more.")

    groups: dict[str, dict[int, Case]] = {}
    for number in range(options.first, options.first + options.cases):
        case = draw(number)
        if options.only in (None, case.structure.name):
            groups.setdefault(case.structure.name, {})[number] = case
    if not groups:
        parser.error("No case was drawn: raise --cases.")
    if options.references:
        in_order = sorted(pair for group in groups.values() for pair in group.items())
        print(sum(1 for _ in stored_references(case for _, case in in_order)), "are stored.")
        return 0

    if options.processes == 1:
        results = list(map(run, groups.values()))
    else:
        # JAX runs threads, so a forked process may hang.
        with ProcessPoolExecutor(options.processes, multiprocessing.get_context("spawn")) as pool:
            results = list(pool.map(run, groups.values()))
    comparisons = sorted((x for result in results for x in result), key=lambda x: x.number)
    print("\n".join(report(comparisons)))
    return 0 if meets_targets(comparisons) else 1


if __name__ == "__main__":
    sys.exit(main())
