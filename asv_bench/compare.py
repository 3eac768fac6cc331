"""Print our speed against each peer, measured side by side in one run on one thread."""

import argparse
import re
import time
import timeit

import numpy as np
from benchmarks.cases import SECTIONS
from threadpoolctl import threadpool_limits

import structured_ops as so


def best_times(calls, budget):
    """The least time of each call. They take turns, so that a drift affects them alike."""
    counts = [max(1, int(0.02 / timeit.timeit(call, number=1))) for call in calls]
    rounds, deadline = [], time.perf_counter() + budget
    while len(rounds) < 3 or time.perf_counter() < deadline:
        rounds.append([timeit.timeit(c, number=k) / k for c, k in zip(calls, counts, strict=True)])
    return np.min(rounds, axis=0)


def duration(seconds):
    unit, size = next(
        u for u in [("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 0)] if seconds >= u[1]
    )
    return f"{seconds / (size or 1e-9):.3g} {unit}"


def factor(speedup, as_slowdown):
    return f"{1 / speedup:.3g}x the time" if as_slowdown else f"{speedup:.3g}x"


def measure(case, target):
    calls = case.prepare()
    ours, theirs = (call() for call in calls)
    if case.same_result and np.max(np.abs(ours - theirs)) * 10**6 > np.max(np.abs(theirs)):
        raise SystemExit(f"{case.name}: the results differ")
    del ours, theirs
    mine, peer = best_times(calls, case.seconds)
    as_slowdown = target is not None and target < 1
    goal = (
        ""
        if target is None
        else f"{'≤' if as_slowdown else '≥'} {factor(target, as_slowdown).split()[0]}"
    )
    verdict = " **missed**" if target and peer / mine < target else ""
    cells = [case.name, case.peer, duration(mine), factor(peer / mine, as_slowdown), goal + verdict]
    return "| " + " | ".join(cells).replace("**1", "^1").replace("**2", "^2") + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "filter", nargs="?", default="", help="run the cases that match this pattern"
    )
    arguments = parser.parse_args()
    so.show_config()
    twins = so.show_config("dicts")["kernels"].startswith("portable")
    for title, cases in SECTIONS.items():
        chosen = [
            case
            for case in cases
            if re.search(arguments.filter, f"{title}: {case.name} vs {case.peer}")
            and (case.for_twins or not twins)
        ]
        if chosen:
            print(f"\n### {title}\n\n| Case | Peer | Our time | Against the peer | Target |")
            print("|---" * 5 + "|")
        with threadpool_limits(1):
            for case in chosen:
                print(measure(case, 1 if twins else case.target), flush=True)


if __name__ == "__main__":
    main()
