"""Every built-in and the example pass `rwf.testing`, and it rejects plugins that are wrong."""

import math

import numpy as np
import pytest
from rwf_example import Canberra, EvenSizes, Power

import rwf
from rwf.plugin import BregmanLoss, Domain, PairwiseLoss, PenalizedPrior, Prior
from rwf.plugin.registry import registry
from rwf.testing import check_loss, check_prior
from rwf_builtin.crp import ChineseRestaurant
from rwf_builtin.mahalanobis import Mahalanobis
from rwf_builtin.minkowski import Minkowski

LOSSES = [kind() for kind in registry().items("loss")] + [Power(), Canberra(), Minkowski(p=3, power=1.5)]
LOSSES += [Mahalanobis(covariance=covariance) for covariance in ("diagonal", "per-cluster", 2.0)]


@pytest.mark.parametrize(
    "loss",
    [loss if loss.name == "squared-euclidean" else pytest.param(loss, marks=pytest.mark.slow) for loss in LOSSES],
    ids=lambda loss: loss.name,
)
def test_losses_conform(loss):
    check_loss(loss)


@pytest.mark.parametrize("kind", [*registry().items("prior"), EvenSizes], ids=lambda kind: kind.name)
def test_priors_conform(kind):
    check_prior(kind())


class Entropy(BregmanLoss):
    name = "entropy"
    domain = Domain(low=0, strict=True)
    phi = staticmethod(lambda x: x * math.log(x))
    gradient = staticmethod(lambda x: math.log(x) + 1)


class WrongGradient(Entropy):
    gradient = staticmethod(lambda x: math.log(x))


class Concave(Entropy):
    phi = staticmethod(lambda x: math.log(x))
    gradient = staticmethod(lambda x: 1 / x)


class NotInvariant(Entropy):
    shift_invariant = True


class Lopsided(PairwiseLoss):
    name = "lopsided"
    dissimilarity = staticmethod(lambda a, b: max(a[0] - b[0], 0.0))


class NotMetric(Lopsided):
    metric = True
    dissimilarity = staticmethod(lambda a, b: (a[0] - b[0]) ** 4)


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        (WrongGradient, "gradient is not the derivative of phi"),
        (Concave, "not strictly convex"),
        (NotInvariant, "a shift changes the loss"),
        (Lopsided, r"is not dissimilarity\(b, a\)"),
        (NotMetric, "triangle inequality"),
    ],
)
def test_wrong_losses_are_rejected(kind, fault):
    with pytest.raises(AssertionError, match=f"'{kind.name}' fails: .*{fault}"):
        check_loss(kind())


class Short(Prior):
    name = "short"

    def costs(self, rows):
        return np.zeros(rows), np.zeros(rows)


class EvenOnly(Short):
    def costs(self, rows):
        return np.where(np.arange(rows + 1) % 2, np.inf, 0), np.zeros(rows + 1)


class Backwards(PenalizedPrior):
    name = "backwards"

    def limit_costs(self, counts, penalty):
        return counts / penalty, 0 * counts


class WrongTotal(ChineseRestaurant):
    def log_normalizer(self, rows):
        return super().log_normalizer(rows + 1)


@pytest.mark.parametrize(
    ("kind", "fault"),
    [(Short, r"rows \+ 1"), (EvenOnly, "consecutive"), (Backwards, "larger penalty"), (WrongTotal, "log_normalizer")],
)
def test_wrong_priors_are_rejected(kind, fault):
    with pytest.raises(AssertionError, match=fault):
        check_prior(kind())


class Cube(BregmanLoss):
    name = "cube"

    @staticmethod
    def phi(x):
        return x**3

    @staticmethod
    def gradient(x):
        return 3 * x**2


def test_a_run_refuses_a_loss_that_is_not_convex_on_its_data():
    with pytest.raises(rwf.PluginError, match=r"'cube' is not convex.*between -3 and -2.*domain"):
        rwf.run(np.arange(-3.0, 4), loss=Cube())
