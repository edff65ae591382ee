import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rwf
from rwf.engines import Engine, Plan, Sampler
from rwf.plugin import BregmanLoss, Needs, PairwiseLoss, Prior, WeightScheme

pytestmark = pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
NAMES = "Column ExponentialFamily Family Needs WeightScheme"
DISTRIBUTION = """
import numpy as np

from rwf.engines import Engine, Plan, Sampler
from rwf.plugin import ExponentialFamily, Family, WeightScheme, hookimpl


class UnitNormal(Family):
    name = "unit-normal"

    @classmethod
    def takes(cls, column):
        return not column.category and len(column.values) > 0

    def __init__(self, x):
        self.columns = x.shape[1]

    def fit(self, rows, weights, previous):
        return weights @ np.nan_to_num(rows) / np.maximum(weights @ np.isfinite(rows), 1e-12)

    def log_density(self, rows, parameters):
        return -np.nansum((rows - parameters[:, :, None]) ** 2 + np.log(2 * np.pi), axis=3) / 2

    def n_parameters(self, clusters):
        return clusters * self.columns


class Waiting(ExponentialFamily):
    name = "waiting"

    @classmethod
    def takes(cls, column):
        return not column.category and column.values.min() >= 0

    def __init__(self, x):
        self.columns = x.shape[1]

    def features(self, x):
        return np.vstack([np.nan_to_num(x).T, np.isfinite(x).T])

    def maximize(self, statistics, previous):
        totals, counts = np.split(statistics + 1e-9, 2, axis=2)
        return counts / totals

    def natural(self, parameters):
        return np.concatenate([-parameters, np.log(parameters)], axis=2)

    def n_parameters(self, clusters):
        return clusters * self.columns


class Even(WeightScheme):
    name = "even"

    def draw(self, rng, count):
        return rng.uniform(0.5, 1.5, count)


class Turns(Sampler):
    def __init__(self, rows):
        self.rows = rows

    def draw(self, batch, stop):
        labels = np.tile(np.arange(self.rows, dtype="int8") % 2, (batch.count, 1))
        return {"labels": labels, "n_clusters": np.full(batch.count, 2)}


class ByTurns(Engine):
    name = "by-turns"
    meaning = "Rows take turns."

    @classmethod
    def serves(cls, loss, prior):
        return prior.kind == "partition"

    def prepare(self, job):
        return Plan(job.config, Turns(len(job.model.x)))


@hookimpl
def rwf_families():
    return [UnitNormal, Waiting]


@hookimpl
def rwf_weights():
    return [Even]


@hookimpl
def rwf_engines():
    return [ByTurns]
"""
PROGRAM = """
import rwf, parts

rwf.testing.check_family(parts.UnitNormal)
families = {"a": "unit-normal", "b": "unit-normal", "visits": "waiting"}
shared = {"exclude": "group", "clusters": 3, "draws": 10, "seed": 1, "method": "mixture"}
rwf.run("survey.csv", loss={"families": families}, engine={"weights": "even"}, out="own.zarr", **shared)
print(rwf.summarize("own.zarr")["size"].values.tolist(), rwf.predict("own.zarr", "survey.csv").shape)
fit = rwf.run("table.csv", method="k-means", clusters=2, engine="by-turns", draws=3)
print(fit["posterior"]["labels"].values[0, 2, :4].tolist())
"""


class HalfSample(WeightScheme):
    name = "half-sample"

    def draw(self, rng, count):
        return 2.0 * rng.integers(2, size=count)


class Shifting(Sampler):
    def __init__(self, x):
        self.ranks = x[:, 0].argsort().argsort()

    def draw(self, batch, stop):
        cuts = 1 + batch.first + np.arange(batch.count)
        return {"labels": (self.ranks >= cuts[:, None]).astype("int8"), "n_clusters": np.full(batch.count, 2)}


class MovingCut(Engine):
    name = "moving-cut"
    meaning = "Each draw cuts the first column one row further up."

    @classmethod
    def serves(cls, loss, prior):
        return prior.kind == "partition"

    def prepare(self, job):
        return Plan(job.config, Shifting(job.model.x))


class Spherical(BregmanLoss):
    name = "spherical"
    metric = True
    phi = staticmethod(lambda x: x * x / 2)
    gradient = staticmethod(lambda x: x)

    def transform(self, x):
        return x / np.linalg.norm(x, axis=1, keepdims=True)

    def pseudo_rows(self, x):
        return 0.1, x.mean(axis=0)


class Gower(PairwiseLoss):
    name = "gower"
    ranges: list[float] | None = None

    @classmethod
    def needs(cls):
        return Needs(categories=True, gaps=True)

    def resolve(self, context):
        spans = np.nanmax(context.x, axis=0) - np.nanmin(context.x, axis=0)
        return self.with_defaults(ranges=np.where(context.categories, 0.0, spans))

    @staticmethod
    def dissimilarity(a, b, ranges):
        total = 0.0
        for column in range(len(a)):
            difference = abs(a[column] - b[column])
            if difference > 0:
                total += difference / ranges[column] if ranges[column] > 0 else 1.0
        return total


class AtMost(Prior):
    name = "at-most"
    clusters: int | None = None

    def costs(self, rows):
        return np.where(np.arange(rows + 1) <= self.clusters, 0.0, np.inf), np.zeros(rows + 1)


class Toll(Prior):
    name = "toll"
    penalty: float | None = None

    def costs(self, rows):
        return self.penalty * np.arange(rows + 1.0), np.zeros(rows + 1)


def sizes(fit):
    return rwf.summarize(fit)["size"].values.tolist()


def test_the_names_of_the_contracts():
    assert [name for name in NAMES.split() if not hasattr(rwf.plugin, name)] == []


def test_a_weight_scheme(numbers):
    for method in ("k-means", "mixture"):
        fit = rwf.run(numbers, method=method, clusters=3, engine={"weights": HalfSample()}, draws=20, seed=1)
        assert sizes(fit) == [20, 20, 20]
        assert fit["sample_stats"]["objective"].std() > 0


def test_an_engine_gets_threads_and_resuming(numbers):
    shared = {"method": "k-means", "clusters": 2, "engine": MovingCut(), "out": "cuts.zarr", "chunk_size": 2}
    rwf.run(numbers, draws=5, threads=2, **shared)
    fit = rwf.run(numbers, draws=12, resume=True, **shared)
    assert (fit["posterior"]["labels"][0] == 0).sum("row").values.tolist() == list(range(1, 13))
    assert fit.attrs["meaning"] == MovingCut.meaning


def test_two_fields_of_a_prior_have_a_meaning(numbers):
    capped = rwf.run(numbers, method="k-means", prior=AtMost(), clusters=2, draws=20, seed=1)
    assert json.loads(capped.attrs["config"])["prior"]["clusters"] == len(sizes(capped)) == 2
    calibrated = rwf.run(numbers, method="dp-means", prior=Toll(), clusters=3, draws=20, seed=1)
    assert json.loads(calibrated.attrs["config"])["prior"]["penalty"] > 0
    assert sizes(calibrated) == [20, 20, 20]


@pytest.mark.slow
def test_a_loss_transforms_rows_or_takes_categories_and_missing_cells(survey):
    shared = {"prior": "uniform", "clusters": 3, "draws": 10, "seed": 1}
    by_direction = rwf.run(survey, columns="a,b,c", loss=Spherical(), **shared)
    assert sizes(by_direction) == [50, 50, 50]
    far = rwf.predict(by_direction, 100 * survey[list("abc")][:150]).argmax("cluster")
    assert np.array_equal(far, rwf.summarize(by_direction)["labels"])
    mixed = rwf.run(survey, columns="a,b,c,score,group", loss=Gower(), **shared)
    assert sizes(mixed) == [51, 50, 50]
    assert json.loads(mixed.attrs["config"])["loss"]["ranges"][3:] == [4, 0]


def test_the_hooks_of_a_distribution():
    (info := Path("parts-1.0.dist-info")).mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: parts\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[rwf]\nparts = parts\n")
    Path("parts.py").write_text(DISTRIBUTION)
    environment = os.environ | {"PYTHONPATH": os.getcwd()}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["[50, 50, 50] (151, 3)", "[0, 1, 0, 1]"], done.stderr
