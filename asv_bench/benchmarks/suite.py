"""The benchmarks that asv finds."""

import tracemalloc

from .cases import CASES, SCALING, random


class Peers:
    params = (list(CASES), ["ours", "peer"])
    param_names = ("case", "side")
    timeout = 300

    def setup(self, case, side):
        self.call = CASES[case].prepare()[side == "peer"]
        self.call()

    def time_call(self, case, side):
        self.call()


class Scaling:
    params = (list(SCALING), [2**10, 2**15, 2**20])
    param_names = ("family", "n")

    def setup(self, family, n):
        self.op, self.x = SCALING[family][1](n), random(n)
        self.op.solve(self.op @ self.x)

    def time_product(self, family, n):
        self.op @ self.x

    def time_solve(self, family, n):
        self.op.solve(self.x)

    def track_solve_memory(self, family, n):
        return peak_bytes(lambda: self.op.solve(self.x))

    track_solve_memory.unit = "bytes"


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
