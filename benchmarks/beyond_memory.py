"""`rwf cluster` on 30 Parquet files that are sorted by group, with the smallest last: its time, memory and answer.

uv run python benchmarks/beyond_memory.py [ROWS]      # by default 30 million, which need 10 GB of temporary files
uv run python benchmarks/beyond_memory.py both        # a table that fits, in memory and in parts

It runs on a tenth of the rows and on all of them, beside one plain read and write of the same files, and beside
scikit-learn's MiniBatchKMeans, which is told the number of groups. Each is a process of its own.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

FILES, COLUMNS, SHARES = 30, [f"x{at}" for at in range(8)], np.array([0.4, 0.3, 0.2, 0.099, 0.001])


def groups_of(places, rows):
    return np.searchsorted(np.round(np.cumsum(SHARES) * rows), places, "right")


def write_table(folder, rows):
    """Unit Gaussians. The first two overlap, at 3.5 standard deviations, and the others are 5 or more apart."""
    rng, axes = np.random.default_rng(0), np.linalg.qr(np.random.default_rng(1).normal(size=(8, 8)))[0]
    centers = np.array([0, 3.5, 5, 6, 8])[:, None] * axes[:5]
    folder.mkdir()
    for number in range(FILES):
        groups = groups_of(np.arange(number * rows // FILES, (number + 1) * rows // FILES), rows)
        cells = (centers[groups] + rng.normal(size=(len(groups), 8))).T
        parquet.write_table(pa.table(dict(zip(COLUMNS, cells, strict=True))), folder / f"part-{number:02}.parquet")


def copy(table, out, label=None):
    (out / "rows.parquet").mkdir(parents=True)
    for file in sorted(table.iterdir()):
        cells = parquet.read_table(file)
        cells = cells.append_column("cluster", pa.array(label(np.column_stack(cells.columns)))) if label else cells
        parquet.write_table(cells, out / "rows.parquet" / file.name, use_dictionary=["cluster"])


def mini_batch(table, out):
    """In its best way: it holds all rows and picks its batches at random, since sorted ones would mislead it."""
    from sklearn.cluster import MiniBatchKMeans

    x = np.vstack([np.column_stack(parquet.read_table(file).columns) for file in sorted(table.iterdir())])
    model, rng = MiniBatchKMeans(len(SHARES), compute_labels=False, random_state=0), np.random.default_rng(0)
    for _ in range(250):  # `fit` would take time in proportion to all rows for each batch
        model.partial_fit(x[rng.integers(len(x), size=4096)])
    copy(table, out, model.predict)


def measured(*words):
    start, process = (
        time.perf_counter(),
        subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.DEVNULL),
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def scored(out, rows):
    """From the table of groups by clusters, a file at a time."""
    counts, first = np.zeros((len(SHARES), 100)), 0
    for file in sorted((out / "rows.parquet").glob("part-*")):
        labels = parquet.read_table(file, columns=["cluster"])["cluster"].to_numpy()
        np.add.at(counts, (groups_of(first + np.arange(len(labels)), rows), labels), 1)
        first += len(labels)
    assert first == rows
    last = counts[-1].argmax()
    return (
        f"{counts.any(axis=0).sum()} clusters; {counts.max(axis=0).sum() / rows:.1%} of rows are of their cluster's "
        f"main group; the smallest group is {counts[-1, last] / counts[:, last].sum():.1%} of its cluster"
    )


def scale(folder, most):
    from_rwf = ["-m", "rwf", "cluster", table := folder / "table", "--seed", 1, "--out", out := folder / "out"]
    write_table(table, 600_000)
    measured(*from_rwf, "--draws", 10)  # compiles the kernels
    for rows in (most // 10, most):
        shutil.rmtree(table)
        write_table(table, rows)
        for name, words in [("rwf cluster", from_rwf), *((own, [__file__, own, table, out]) for own in PEERS)]:
            shutil.rmtree(out)
            seconds, processor, peak = measured(*words)
            answer = "" if name == "read and write" else scored(out, rows)
            print(
                f"{rows:>11,} {name:<16}{seconds:6.1f} s, {processor:6.1f} s of CPU, {peak:.2f} GB  {answer}",
                flush=True,
            )


def both_paths(folder, rows=200_000):
    import rwf

    write_table(table := folder / "table", rows)
    whole, parts = (
        rwf.cluster(table, seed=1, draws=4000, progress=False, set={"data.in_memory": way}) for way in (True, False)
    )
    print(
        f"{whole.n_clusters} and {parts.n_clusters} clusters; {(whole.labels == parts.labels).mean():.3%} same labels"
    )
    shares = [own.fit["posterior"]["shares"].values[0] for own in (whole, parts)]
    ends = {
        "shares": [np.quantile(own[:, np.argsort(-own.mean(axis=0))], [0.025, 0.975], axis=0) for own in shares],
        "centres": [own.summary[["center_low", "center_high"]].to_array().values for own in (whole, parts)],
    }
    for name, (theirs, ours) in ends.items():
        ratios = (np.diff(ours, axis=0) / np.diff(theirs, axis=0)).reshape(whole.n_clusters, -1)
        spans = ", ".join(f"{own.min():.2f} to {own.max():.2f}" for own in ratios)
        print(f"{name}: widths in parts over those in memory, median {np.median(ratios):.2f}; by cluster {spans}")


PEERS = {"read and write": copy, "MiniBatchKMeans": mini_batch}

if __name__ == "__main__":
    asked, *places = sys.argv[1:] or ["30_000_000"]
    if asked in PEERS:
        PEERS[asked](*map(Path, places))
    else:
        with tempfile.TemporaryDirectory() as temporary:
            both_paths(Path(temporary)) if asked == "both" else scale(Path(temporary), int(float(asked)))
