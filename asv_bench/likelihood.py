"""Print how the time and the memory of a Toeplitz likelihood grow from n = 2**14 to 2**20."""

from functools import partial
from timeit import repeat

from benchmarks.suite import peak_bytes
from benchmarks.time_series import fractional_noise, random, solve_and_slogdet
from compare import duration
from threadpoolctl import threadpool_limits


def main():
    print("| n | Build, solve and slogdet | ns / (n log2(n)^2) | Peak memory, in vectors |")
    print("|---" * 4 + "|")
    for exponent in range(14, 21, 2):
        n = 2**exponent
        call = partial(solve_and_slogdet, fractional_noise(n), random(n))
        seconds = min(repeat(call, number=1, repeat=max(2, 2**18 // n)))
        unit, vectors = seconds * 1e9 / n / exponent**2, peak_bytes(call) / 8 / n
        print(f"| 2^{exponent} | {duration(seconds)} | {unit:.1f} | {vectors:.0f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
