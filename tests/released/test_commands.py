import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import rwf

ESTIMATE = "--criterion binder --searched 10"
MODEL = "--columns a,b,c,d --missing drop --seed 1"
JSON_SUMMARY = {"complete", "meaning", "config", "notes", "labels", "uncertainty", "size", "center", "membership"}
JSON_COMPARISON = {"co_clustering_difference", "ari_between", "ari", "nmi", "vi", "log_predictive_density"}
JSON_SCORES = {"clusters", "loss", "silhouette", "icl", "best_by_silhouette", "best_by_icl"}
PREDICTED = {"id", "cluster", "uncertainty", "probability_0", "probability_2", "elsewhere"}


def command(line, status=0, given=None):
    words = [sys.executable, "-m", "rwf", *line.split()]
    done = subprocess.run(words, input=given, capture_output=True, text=True, encoding="utf-8")
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_run_and_export():
    command("run table.csv --draws 20 --exclude kind")
    rows = table(command("export table.zarr"))
    assert list(rows.columns[:6]) == ["id", "a", "b", "c", "d", "kind"]
    assert {"cluster", "uncertainty"} <= set(rows.columns)
    assert len(rows) == 61


@pytest.mark.slow
def test_the_flags_of_run():
    pd.read_csv("table.csv").assign(w=2.0).to_csv("weighted.csv", index=False)
    command(
        f"run weighted.csv --out chains.zarr --overwrite {MODEL} --method k-means --loss squared-euclidean "
        "--prior uniform --engine gibbs --clusters 3 --set engine.burn_in=5 --row-weights w --standardize "
        "--draws 10 --chains 2 --threads 1 --device cpu --chunk-size 4"
    )
    config = json.loads(rwf.open("chains.zarr").attrs["config"])
    assert (config["engine"]["burn_in"], config["data"]["standardize"], config["run"]["chains"]) == (5, True, 2)
    command("run table.csv --out lasso.zarr --resume --method lasso --target d --no-standardize --draws 25")
    assert rwf.open("lasso.zarr").attrs["draws_done"] == [25]
    command("run - --reference kind --draws 5 --out piped.zarr", given=Path("table.csv").read_text())
    command("run table.csv --out piped.zarr", status=2)
    assert "--scheduler" in command("run --help")


@pytest.mark.slow
def test_the_commands_that_answer():
    assert rwf.__version__ in command("--version")
    assert "dp-mixture" in command("list")
    assert "size_reward" in command("list crp")
    assert json.loads(command(f"summary weighting.zarr --json {ESTIMATE} --level 0.9")).keys() >= JSON_SUMMARY
    command(f"export weighting.zarr --out rows.parquet {ESTIMATE} --level 0.9")
    assert len(pd.read_parquet("rows.parquet")) == 61
    command(f"predict weighting.zarr table.csv --out new.tsv {ESTIMATE} --level 0.9")
    assert set(pd.read_csv("new.tsv", sep="\t").columns) >= PREDICTED
    command(f"report weighting.zarr --out page.html {ESTIMATE} --level 0.9")
    assert "<html" in Path("page.html").read_text(encoding="utf-8")
    compared = command(f"compare weighting.zarr partial.zarr --classes kind --held-out table.csv --json {ESTIMATE}")
    assert json.loads(compared).keys() >= JSON_COMPARISON
    pd.read_csv("table.csv").assign(w=2.0).to_csv("weighted.csv", index=False)
    scores = command(
        f"select weighted.csv --clusters 2-4 --out scores.png --method k-means --loss squared-euclidean {MODEL} "
        "--set data.header=true --exclude kind --row-weights w --standardize --threads 1 --json"
    )
    assert json.loads(scores).keys() >= JSON_SCORES
    assert Path("scores.png").stat().st_size


@pytest.mark.slow
def test_the_flags_of_stream():
    answers = command(
        f"stream table.csv --out stream.zarr --overwrite --method asugs --loss gaussian --prior crp --clusters 3 "
        f"--set engine.buffer=30 {MODEL} --exclude kind --standardize"
    )
    assert list(table(answers).columns) == ["row", "cluster", "probability"]
    assert table(answers)["row"].tolist()[:60] == list(range(1, 61))
    assert table(command("stream table.csv --out stream.zarr --resume --new-rows"))["row"].iloc[0] == 62
