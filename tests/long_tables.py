"""What the tests of tables in parts share. The tables are short, and are read in parts because a setting says so."""

import numpy as np
import pandas as pd

import rwf

IN_PARTS = {"data.in_memory": False, "data.sample_rows": 1000}


def sorted_groups(rows, shares=(0.6, 0.3, 0.1), apart=4.0, seed=0):
    """The smallest group comes last."""
    rng, truth = np.random.default_rng(seed), np.searchsorted(np.cumsum(shares) * rows, np.arange(rows), "right")
    values = rng.normal(size=(rows, 3)) + apart * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])[truth]
    return pd.DataFrame(values, columns=list("abc")).assign(truth=truth)


def saved_in_parts(frame, folder, count=5):
    folder.mkdir(parents=True)
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), count)):
        frame.iloc[rows].to_parquet(folder / f"part-{number}.parquet", index=False)
    return folder


def clustered(data, set=None, **keywords):
    """Of one form, which needs no search."""
    usual = {"exclude": "truth", "clusters": 3, "draws": 20, "seed": 1, "progress": False}
    usual["loss"] = {"covariance": "full", "tails": "normal", "unskew": False}
    return rwf.cluster(data, set=IN_PARTS | (set or {}), **usual | keywords)
