"""Time the reader on a long mixed table, as a frame and as a CSV, and on large sparse counts.

python benchmarks/reading.py
"""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv
from scipy import sparse

from rwf.data import read_table
from rwf.plugin import Needs


def report(name: str, source: Any) -> None:
    start = time.perf_counter()
    table = read_table(source, needs=Needs(categories=True, gaps=True, sparse=True))
    rows, columns = table.values.shape
    print(f"{name:8} {rows:9,} x {columns:6,}  {time.perf_counter() - start:5.1f} s  {type(table.values).__name__}")


def main() -> None:
    generator, rows = np.random.default_rng(0), 1_000_000
    frame = pd.DataFrame(generator.normal(size=(rows, 10))).add_prefix("x")
    for place in range(5):
        frame[f"q{place}"] = generator.choice(np.array(["red", "green", "blue", "grey"], dtype=object), rows)
    report("frame", frame)
    with tempfile.TemporaryDirectory() as folder:
        csv.write_csv(pa.table(frame), path := Path(folder) / "mixed.csv")
        report("CSV", path)
    del frame

    rows, columns, step = 50_000, 20_000, 20  # One cell in each 20 is filled.
    places = np.arange(0, columns, step, dtype=np.int32) + generator.integers(
        step, size=(rows, columns // step), dtype=np.int32
    )
    counts, starts = (
        generator.integers(1, 9, places.size, dtype=np.int32),
        np.arange(rows + 1, dtype=np.int32) * (columns // step),
    )
    report("sparse", sparse.csr_array((counts, places.ravel(), starts), shape=(rows, columns)))


if __name__ == "__main__":
    main()
