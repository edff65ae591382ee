"""Writes stores.zip. It was run once, under commit a42ab75."""

import contextlib
import os
import pickle
import shutil
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import rwf
from rwf.store.writer import StoreSink

RUNS = {
    "weighting": {},
    "chains": {"method": "k-means", "engine": "gibbs", "clusters": 3, "chains": 2},
    "mixture": {"method": "dp-mixture", "chains": 2},
    "features": {"method": "bp-means"},
    "lasso": {"method": "lasso", "target": "d"},
}
archive, append = Path(__file__).resolve().with_name("stores"), StoreSink.append


def append_until_interrupted(sink, chain, draws):
    append(sink, chain, draws)
    sink.flush()
    if sink.done[0] >= 10:
        raise KeyboardInterrupt


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    groups = np.arange(61) % 3
    values = np.random.default_rng(0).normal(size=(61, 4)) + 7 * np.eye(4)[groups]
    values[:, 3] += values[:, 0]
    table = pd.DataFrame(values.round(3), columns=list("abcd")).assign(kind=np.array(["ash", "elm", "oak"])[groups])
    table.insert(0, "id", [f"r{row}" for row in range(61)])
    table.loc[60, "b"] = np.nan
    table.to_csv("table.csv", index=False)

    for name, settings in RUNS.items():
        rwf.run("table.csv", draws=20, seed=1, chunk_size=8, out=f"{name}.zarr", **settings)
    with patch.object(StoreSink, "append", append_until_interrupted), contextlib.suppress(KeyboardInterrupt):
        rwf.run("table.csv", draws=40, seed=1, chunk_size=8, threads=1, out="partial.zarr")
    numbers = table[list("abcd")].dropna()
    with rwf.Stream(seed=1, engine={"buffer": 30}, out="stream.zarr") as stream:
        stream.partial_fit(numbers[:45])
    Path("clusterer.pickle").write_bytes(pickle.dumps(rwf.Clusterer(draws=20, random_state=1).fit(numbers)))
    shutil.make_archive(str(archive), "zip")
