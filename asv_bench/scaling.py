"""Measure a solve's time and peak memory from n = 2**10 to 2**24, and draw them."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from benchmarks.cases import SCALING, random
from benchmarks.suite import peak_bytes
from compare import best_times
from threadpoolctl import threadpool_limits

SIZES = 2 ** np.arange(10, 25, 2)


def measure(build, n):
    """The times of a product and of a solve, and the peak of building and solving once."""
    x, built = random(n), []

    def first_solve():
        built.append(build(n))
        built[0].solve(x)

    peak = peak_bytes(first_solve)
    return *best_times([lambda: built[0] @ x, lambda: built[0].solve(x)], budget=0.3), peak


def slope(curve):
    return f"{np.polyfit(np.log(SIZES), np.log(curve), 1)[0]:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", help="the image file to write")
    path = parser.parse_args().figure
    figure, axes = plt.subplots(1, 3, figsize=(11, 4.2), layout="constrained")
    print("| Operator | Cost | Product | Solve | Memory | Vectors at 2^24 |\n" + "|---" * 6 + "|")
    for name, (cost, build) in SCALING.items():
        build(512).solve(random(512))  # keeps modules that load on first use out of the peak
        with threadpool_limits(1):
            curves = np.array([measure(build, int(n)) for n in SIZES]).T
        cells = [name, cost, *map(slope, curves), f"{curves[2, -1] / 8 / SIZES[-1]:.1f}"]
        print("| " + " | ".join(cells) + " |", flush=True)
        for ax, curve in zip(axes, curves, strict=True):
            ax.loglog(SIZES, curve, ".-", label=name)
    copies = [best_times([random(int(n)).copy], budget=0.3)[0] for n in SIZES]
    print(f"| `x.copy()`, for comparison | n | {slope(copies)} | | | |")
    titles = ["product (s)", "solve (s)", "peak memory of build + solve (bytes)"]
    for ax, title, unit in zip(axes, titles, (1e-10, 3e-10, 4), strict=True):
        ax.loglog(SIZES, unit * SIZES, "k:", label="slope 1")
        ax.set_xscale("log", base=2)
        ax.set(title=title, xlabel="n")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
