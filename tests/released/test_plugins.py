import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pydantic import Field

import rwf
from rwf.plugin import (
    BregmanLoss,
    CovariancePrior,
    Domain,
    MarginalLoss,
    PairwiseLoss,
    PenalizedPrior,
    Prior,
    ScaledLoss,
)

pytestmark = pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
NAMES = """Array BregmanLoss Context CovariancePrior Domain InputError Loss MarginalLoss Method NormalInverseWishart
    PairwiseLoss PenalizedPrior Pilot Prior RegressionLoss ScaledLoss as_matrix hookimpl log_gamma"""
DISTRIBUTION = """
from rwf.plugin import Method, PairwiseLoss, PenalizedPrior, hookimpl

class Gap(PairwiseLoss):
    name = "first-gap"
    dissimilarity = staticmethod(lambda a, b: abs(a[0] - b[0]))

class Flat(PenalizedPrior):
    name = "flat-count"

@hookimpl
def rwf_losses():
    return [Gap]

@hookimpl
def rwf_priors():
    return [Flat]

@hookimpl
def rwf_methods():
    return [Method("flat-method", "mahalanobis", "flat-count", "random-weighting", "A preset")]
"""


class Power(BregmanLoss):
    name = "released-power"
    domain = Domain(low=0, strict=True)
    shift_invariant = metric = log_likelihood = False

    exponent: float = Field(default=3.0, gt=1)

    @staticmethod
    def phi(x, exponent):
        return math.pow(x, exponent)

    @staticmethod
    def gradient(x, exponent):
        return exponent * x ** (exponent - 1)

    def rate_shape(self):
        return None

    def pseudo_rows(self, x):
        return 0.01, x.mean(axis=0)

    def transform(self, x):
        return x / 10


class Manhattan(PairwiseLoss):
    name = "released-manhattan"

    @staticmethod
    def dissimilarity(a, b):
        total = 0.0
        for column in range(len(a)):
            total += abs(a[column] - b[column])
        return total


class Sphere(ScaledLoss):
    name = "released-sphere"

    def covariance_prior(self, columns):
        return CovariancePrior("full", np.zeros(columns), 0.01, columns + 3.0, 2 * np.eye(columns))


class Coins(MarginalLoss):
    name = "released-coins"

    @staticmethod
    def update(statistics, row, sign):
        for column in range(len(row)):
            statistics[column] += sign * row[column]
        statistics[-1] += sign

    @staticmethod
    def log_predictive(statistics, row):
        total = 0.0
        for column in range(len(row)):
            chance = (statistics[column] + 0.1) / (statistics[-1] + 0.2)
            total += math.log(chance if row[column] else 1 - chance)
        return total

    def empty(self, columns):
        return np.zeros(columns + 1)

    def centers(self, statistics, columns):
        return (statistics[:, :-1] + 0.1) / (statistics[:, -1:] + 0.2)

    def merged(self, first, second, columns):
        return first + second


class EvenSizes(Prior):
    name = "released-even"

    clusters: int | None = None

    def resolve(self, context):
        return self if self.clusters else self.replace(clusters=context.pilot.clusters)

    def costs(self, rows):
        counts, even = np.arange(rows + 1), rows / (self.clusters or 1)
        return np.where(counts == self.clusters, 0.0, np.inf), (counts - even) ** 2 / (2 * even)


class Restaurant(PenalizedPrior):
    name = "released-restaurant"

    def exact_costs(self, counts, concentration):
        return -counts * math.log(concentration), -rwf.plugin.log_gamma(counts)

    def log_normalizer(self, rows):
        return math.lgamma(self.concentration + rows) - math.lgamma(self.concentration)


def sizes(fit):
    return rwf.summarize(fit)["size"].values.tolist()


def test_the_names_of_the_contracts():
    assert [name for name in NAMES.split() if not hasattr(rwf.plugin, name)] == []


def test_priors_and_a_scaled_loss(numbers):
    rwf.testing.check_prior(EvenSizes(clusters=3))
    rwf.testing.check_prior(Restaurant(concentration=2.0))
    for settings in ({"prior": EvenSizes()}, {"prior": Restaurant()}, {"loss": Sphere(), "prior": EvenSizes()}):
        assert sizes(rwf.run(numbers, draws=20, seed=1, **settings)) == [20, 20, 20]


@pytest.mark.slow
@pytest.mark.parametrize("loss", [Power(exponent=2.5), Manhattan()], ids=["bregman", "pairwise"])
def test_a_compiled_loss(loss, numbers):
    fit = rwf.run(numbers + 10, loss=loss, prior="uniform", clusters=3, draws=20, seed=1)
    assert sizes(fit) == [20, 20, 20]
    assert rwf.predict(fit, numbers + 10).shape == (60, 3)
    rwf.testing.check_loss(loss)
    x, groups = numbers.to_numpy() + 10, np.arange(60) % 3
    assert rwf.testing.partition_loss(loss, x, groups) < rwf.testing.partition_loss(loss, x, np.sort(groups))


@pytest.mark.slow
def test_a_marginal_loss():
    rows = np.eye(3).repeat(3, axis=1)[np.arange(60) % 3]
    assert sizes(rwf.run(rows, method="dp-mixture", loss=Coins(), draws=20, seed=1)) == [20, 20, 20]


@pytest.mark.slow
def test_the_hooks_of_a_distribution():
    (info := Path("flat-1.0.dist-info")).mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: flat\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[rwf]\nflat = flat\n")
    Path("flat.py").write_text(DISTRIBUTION)
    options = {"env": os.environ | {"PYTHONPATH": os.getcwd()}, "capture_output": True, "text": True, "check": True}
    assert "first-gap" in subprocess.run([sys.executable, "-m", "rwf", "list"], **options).stdout
    subprocess.run([sys.executable, "-m", "rwf", "run", "table.csv", "--method=flat-method", "--draws=5"], **options)
    assert "flat-count" in rwf.open("table.zarr").attrs["config"]
