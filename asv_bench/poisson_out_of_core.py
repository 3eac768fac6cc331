"""Time a 3-D Dirichlet Poisson solve on a grid that is larger than its workers' memory."""

import argparse
import resource
import time

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import structured_ops as so

WORKERS, MIB = 2, 2**20


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # as Linux counts it


def waves(place, power):
    """A chunk of the Laplacian to this power times a smooth plus a rough eigenvector."""
    total = 0
    for turns in [(1, 2, 3), (70, 5, 41)]:
        angles = np.pi * np.array(turns) / (place["shape"][0] + 1)
        spans = zip(angles, place["array-location"], strict=True)
        x, y, z = (np.sin(angle * (1 + np.arange(*span))) for angle, span in spans)
        eigenvalue = (4 * np.sin(angles / 2) ** 2).sum()
        total = total + eigenvalue**power * x[:, None, None] * y[:, None] * z
    return total


def source(block_info=None):
    return waves(block_info[None], 1)


def errors(u, block_info=None):
    return np.abs(u - waves(block_info[None], 0))


def solve(n, chunk):
    """The largest error."""
    chunks, meta = da.core.normalize_chunks(chunk, (n,) * 3), np.empty((0, 0, 0))
    laplacian = so.kronsum(*[so.TridiagToeplitz(-1, 2, -1, n)] * 3)
    u = laplacian.solve(da.map_blocks(source, chunks=chunks, meta=meta), axis=(0, 1, 2))
    return u.map_blocks(errors, meta=meta).max().compute()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=575, help="along each axis")
    parser.add_argument("--chunk", type=int, default=96, help="points along each axis of a chunk")
    parser.add_argument("--memory", type=int, default=700, help="MiB for each worker")
    arguments = parser.parse_args()
    n, limit = arguments.points, arguments.memory
    # The default buffers for rechunking are larger than these workers.
    dask.config.set({f"distributed.p2p.{part}.buffer": "16 MiB" for part in ("comm", "storage")})
    options = {"n_workers": WORKERS, "threads_per_worker": 1, "memory_limit": limit * MIB}
    options |= {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        began = time.perf_counter()
        error = solve(n, arguments.chunk)
        seconds, peaks = time.perf_counter() - began, client.run(peak_bytes).values()
    if not error < 1e-9:
        raise SystemExit(f"the solution is off by {error:.1e}")
    cells = {
        "Grid": f"{n}^3, {8 * n**3 / MIB:.0f} MiB",
        "Workers' limit": f"{WORKERS} x {limit} MiB",
        "Workers' peaks": " + ".join(f"{peak / MIB:.0f}" for peak in peaks) + " MiB",
        "Client's peak": f"{peak_bytes() / MIB:.0f} MiB",
        "Time": f"{seconds:.0f} s",
        "Largest error": f"{error:.0e}",
    }
    for row in (cells, ["---"] * len(cells), cells.values()):
        print("| " + " | ".join(row) + " |")


if __name__ == "__main__":
    main()
