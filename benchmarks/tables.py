"""Time and peak memory of loading a CSV table, at two sizes.

    python benchmarks/tables.py [--rows 1000000]

Each load runs in a fresh process, so that its peak memory is its own. Unix only.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from flockopt.data.tables import TableOptions, load_dataset

FEATURES = 10
BLOCK_ROWS = 1000


def write_table(path: Path, rows: int) -> None:
    values = np.random.default_rng(0).normal(size=(BLOCK_ROWS, FEATURES))
    lines = [
        ",".join(f"{value:.5f}" for value in row) + (",yes\n" if row[0] > 0 else ",no\n") for row in values
    ]
    with path.open("w") as stream:
        stream.write(",".join(f"x{column}" for column in range(FEATURES)) + ",label\n")
        stream.writelines(lines[row % BLOCK_ROWS] for row in range(rows))


def peak_megabytes() -> float:
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def measure(path: Path, rows: int) -> tuple[float, float, float, float]:
    """Wall seconds, processor seconds, peak megabytes, and how many of those the load added."""
    before, wall, processor = peak_megabytes(), time.perf_counter(), time.process_time()
    dataset = load_dataset(path, TableOptions(label="label"))
    assert dataset.features.shape == (rows, FEATURES)
    peak = peak_megabytes()
    return time.perf_counter() - wall, time.process_time() - processor, peak, peak - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="rows of the larger table")
    most = parser.parse_args().rows
    print(f"{'rows':>10} {'file MB':>8} {'wall s':>8} {'CPU s':>8} {'peak MB':>8} {'added MB':>8}")
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for rows in (most // 10, most):
            write_table(path, rows)
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                results.append((path.stat().st_size / 1e6, *pool.apply(measure, (path, rows))))
            print(f"{rows:>10,}", *(f"{value:>8.2f}" for value in results[-1]))
    print(
        f"{'ratio':>10}",
        *(f"{large / max(small, 1e-9):>8.1f}" for small, large in zip(*results, strict=True)),
    )


if __name__ == "__main__":
    main()
