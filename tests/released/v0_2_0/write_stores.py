"""Writes stores.zip. It was run once, under commit e837f96."""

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

ROWS = 151
archive, append = Path(__file__).resolve().with_name("stores"), StoreSink.append


def append_until_interrupted(sink, chain, draws):
    append(sink, chain, draws)
    sink.flush()
    if sink.done[0] >= 10:
        raise KeyboardInterrupt


def survey(rng, distance):
    groups = np.arange(ROWS) % 3
    table = pd.DataFrame((rng.normal(size=(ROWS, 3)) + distance * np.eye(3)[groups]).round(3), columns=list("abc"))
    table["income"] = np.exp(rng.normal(10 + 0.5 * groups, 0.8)).round(2)
    table["spent"] = np.where(rng.random(ROWS) < 0.55, 0, np.exp(rng.normal(3 + groups))).round(2)
    table["score"] = 1.0 + rng.binomial(4, 0.25 + 0.25 * groups)
    table["visits"] = rng.poisson(4 + 3 * groups).astype(float)
    table["town"] = np.array(["Ash", "Elm", "Oak"])[
        np.where(rng.random(ROWS) < 0.7, groups, rng.integers(3, size=ROWS))
    ]
    table["member"] = np.where(rng.random(ROWS) < 0.2 + 0.3 * groups, "yes", "no")
    for column in ("income", "score", "town"):
        table.loc[rng.random(ROWS) < 0.08, column] = np.nan
    table.loc[ROWS - 1] = np.nan
    table.insert(0, "id", [f"p{row}" for row in range(ROWS)])
    return table.assign(group=np.array(["x", "y", "z"])[groups])


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    rng = np.random.default_rng(0)
    survey(rng, 9).to_csv("survey.csv", index=False)
    survey(rng, 2).to_csv("overlap.csv", index=False)
    survey(rng, 2.5).to_csv("new.csv", index=False)
    shared = {"exclude": "group", "seed": 1, "chunk_size": 8, "threads": 1}
    rwf.cluster("survey.csv", draws=20, out="survey-clusters", **shared)
    runs = {
        "families": {"loss": {"families": {"visits": "counts"}, "tails": "t", "unskew": True}, "clusters": 3},
        "full": {"loss": {"covariance": "per-cluster", "tails": "normal", "unskew": False}, "clusters": 3},
        "searched": {},
    }
    for name, settings in runs.items():
        rwf.run("overlap.csv", method="mixture", draws=20, out=f"{name}.zarr", **shared, **settings)
    with patch.object(StoreSink, "append", append_until_interrupted):
        with contextlib.suppress(KeyboardInterrupt):
            rwf.cluster("survey.csv", draws=200, out="interrupted-clusters", **shared)
        with contextlib.suppress(KeyboardInterrupt):
            rwf.run("overlap.csv", method="mixture", draws=200, out="interrupted.zarr", **shared)

    for name in runs:
        answers = rwf.export(f"{name}.zarr")[["cluster", "uncertainty"]]
        answers["log_density"] = rwf.log_predictive_density(f"{name}.zarr", "new.csv")
        predicted = rwf.predict(f"{name}.zarr", "new.csv").to_pandas().add_prefix("new_").reset_index(drop=True)
        answers.join(predicted).to_csv(f"{name}-answers.csv", index=False)
    frame = pd.read_csv("survey.csv", index_col="id").drop(columns="group")
    clusterer = rwf.Clusterer(method="mixture", draws=20, random_state=1).fit(frame)
    Path("mixture.pickle").write_bytes(pickle.dumps(clusterer))
    shutil.make_archive(str(archive), "zip")
