import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import rwf


def command(line, status=0):
    words = [sys.executable, "-m", "rwf", *line.split()]
    done = subprocess.run(words, capture_output=True, text=True, encoding="utf-8")
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout


def test_cluster_replaces_a_released_folder_only_when_told():
    command("cluster survey.csv --exclude group", status=2)
    Path("survey-clusters/notes.txt").write_text("mine")
    assert command("cluster survey.csv --exclude group --clusters 2 --draws 10 --seed 1 --overwrite")
    rows = pd.read_csv("survey-clusters/rows.csv")
    assert list(rows)[:11] == list(pd.read_csv("survey.csv"))
    assert {"cluster", "uncertainty", "sure"} <= set(rows)
    assert rows["cluster"].nunique() == rwf.Clustering("survey-clusters").n_clusters == 2
    assert "<html" in Path("survey-clusters/report.html").read_text(encoding="utf-8")
    assert Path("survey-clusters/notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_the_flags_of_cluster():
    pd.read_csv("survey.csv").assign(w=2.0, pair=lambda table: table.index // 2).to_csv("pairs.csv", index=False)
    line = (
        "cluster pairs.csv --out answer --clusters 3 --columns a,b,c,town --exclude group --error-rate 0.1 "
        "--method mixture --loss likelihood --prior uniform --engine random-weighting --groups pair "
        "--set loss.tails=normal --row-weights w --missing keep --no-standardize --no-transpose --chains 1 --seed 1 "
        "--threads 1 --device cpu --chunk-size 4"
    )
    command(f"{line} --draws 10")
    command(f"{line} --draws 15 --resume")
    fit = rwf.open("answer/fit.zarr")
    config = json.loads(fit.attrs["config"])
    assert (config["loss"]["tails"], config["run"]["groups"], fit.attrs["draws_done"]) == ("normal", "pair", [15])
    assert "--scheduler" in command("cluster --help")
    pd.read_csv("survey.csv", index_col="id")[list("abc")].dropna().T.to_csv("turned.csv")
    command("run turned.csv --transpose --method mixture --clusters 3 --draws 5")
    assert rwf.open("turned.zarr")["posterior"].sizes["row"] == 150
    assert "support" in json.loads(command("select turned.csv --transpose --method mixture --clusters 4 --json"))


@pytest.mark.slow
def test_a_folder_stands_for_its_store():
    assert json.loads(command("summary survey-clusters --json --criterion binder"))["size"] == [50, 50, 50]
    exported = pd.read_csv(io.StringIO(command("export survey-clusters --error-rate 0.01")))
    predicted = pd.read_csv(io.StringIO(command("predict survey-clusters survey.csv")))
    assert exported["sure"].sum() >= 145
    assert exported["cluster"].equals(predicted["cluster"])
    command("report survey-clusters --out page.html --error-rate 0.1")
    assert "<html" in Path("page.html").read_text(encoding="utf-8")
    assert "ari" in json.loads(command("compare survey-clusters --classes group --json"))
    assert "categorical" in command("list")
