"""Weight schemes, groups of rows that share a weight, and engines that come from outside."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rwf
from rwf.engines import Engine, Plan, Sampler, engines
from rwf.engines.partition.optimizing import RandomWeighting
from rwf.engines.weights import RowWeights
from rwf.plugin import WeightScheme, hookimpl
from rwf.plugin.registry import registry
from rwf_builtin.weights import Bootstrap, Exponential, Gamma


class Halves(WeightScheme):
    name = "halves"
    share: float = 0.5

    def draw(self, rng, count):
        return (rng.random(count) < self.share) / self.share


def repeated_measures(subjects=40, visits=9):
    """Two groups of subjects, whose visits differ little."""
    rng = np.random.default_rng(0)
    own = rng.normal(size=(subjects, 2)) + 12 * (np.arange(subjects) % 2)[:, None]
    values = np.repeat(own, visits, axis=0) + 0.05 * rng.normal(size=(subjects * visits, 2))
    return pd.DataFrame(values, columns=["a", "b"]).assign(subject=np.repeat(np.arange(subjects), visits))


@pytest.mark.parametrize(("scheme", "law"), [(Exponential(), stats.expon()), (Gamma(shape=4), stats.gamma(4, 0, 0.25))])
def test_a_block_follows_its_distribution(scheme, law):
    assert stats.kstest(RowWeights(np.ones(500), scheme, seed=1).block(0, 20).ravel(), law.cdf).pvalue > 0.01


def test_a_draws_weights_depend_only_on_its_seed_chain_and_number():
    fixed, groups = np.array([1.0, 2.0, 0.0, 1.0, 1.0]), np.array([0, 0, 1, 2, 2])
    weights = RowWeights(fixed, Exponential(), 3, groups)
    block = weights.block(0, 6)
    assert np.array_equal(pickle.loads(pickle.dumps(weights)).block(4, 2), block[4:])
    assert np.array_equal(block, block[:, [0, 0, 2, 3, 3]] * fixed)
    assert len(np.unique([block[:, 0], weights.block(0, 6, chain=1)[:, 0]])) == 12


def test_no_draw_is_without_weight():
    assert RowWeights(np.eye(9)[0], Bootstrap()).block(0, 50)[:, 0].min() >= 1


@pytest.mark.parametrize("method", ["k-means", "sdp-rich"])
def test_nine_visits_of_each_subject_widen_the_centres_threefold(method):
    def spread(**choice):
        fit = rwf.run(repeated_measures(), method=method, clusters=2, draws=400, seed=1, **choice)
        assert fit["observed_data"]["column"].values.tolist() == ["a", "b"]
        return np.median(np.abs(np.diff(fit["posterior"]["centers"].values[0, :, :2], axis=0)))

    assert spread(groups="subject") / spread(exclude="subject") == pytest.approx(3, rel=0.2)


@pytest.mark.slow
def test_groups_widen_the_means_of_features_too():
    def spread(**choice):
        frame = repeated_measures().query("subject % 2 == 1")
        return rwf.run(frame, method="k-features", clusters=1, draws=300, seed=1, **choice)["posterior"][
            "feature_means"
        ]

    ratio = spread(groups="subject").std("draw") / spread(exclude="subject").std("draw")
    assert ratio.values.ravel() == pytest.approx([3, 3], rel=0.2)


def test_groups_by_column_or_by_values_give_the_same_draws_in_any_batches():
    frame, settings = repeated_measures(), {"method": "k-means", "clusters": 3, "draws": 20, "seed": 1}
    named = rwf.run(frame, groups="subject", **settings)
    listed = rwf.run(frame[["a", "b"]], groups="s" + frame["subject"].astype(str), chunk_size=3, **settings)
    assert named["posterior"].equals(listed["posterior"])


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"groups": "subject", "engine": "gibbs"}, "draws none"),
        ({"groups": [1, 2]}, "2 values for 360 rows"),
        ({"groups": ["x"] * 360}, "one group"),
        ({"groups": "subjects"}, "did you mean 'subject'"),
        ({"engine": {"weights": "gama"}}, "did you mean 'gamma'"),
    ],
)
def test_mistakes_are_named(choice, message):
    with pytest.raises(rwf.InputError, match=message):
        rwf.run(repeated_measures(), method="k-means", clusters=2, **choice)


def test_a_plugins_weights_are_the_ones_used():
    x = np.random.default_rng(0).normal(size=(30, 2))
    fit = rwf.run(x, method="k-means", clusters=1, engine={"weights": Halves(share=0.3)}, draws=5, seed=2)
    weights = RowWeights(np.ones(30), Halves(share=0.3), 2).block(0, 5)
    assert fit["posterior"]["centers"].values[0, :, 0] == pytest.approx(weights @ x / weights.sum(axis=1)[:, None])


def test_a_subclass_of_an_engine_is_honoured():
    class Wary(RandomWeighting):
        def review(self, fit):
            return ["Look twice."]

    with pytest.warns(rwf.RwfWarning, match="Look twice"):
        rwf.run(repeated_measures()[["a", "b"]], method="k-means", clusters=2, engine=Wary(), draws=2)


@dataclass
class Alternating(Sampler):
    rows: int

    def draw(self, batch, stop):
        return {"labels": np.tile(np.arange(self.rows) % 2, (batch.count, 1)), "n_clusters": np.full(batch.count, 2)}


class Dealing(Engine):
    name = "dealing"
    meaning = "The rows are dealt out in turn."

    @classmethod
    def serves(cls, loss, prior):
        return prior.kind == "partition"

    def prepare(self, job):
        return Plan(job.config, Alternating(job.table.rows))


def test_engines_and_weights_arrive_by_their_hooks(request):
    for cached in (registry, engines):
        cached.cache_clear()
        request.addfinalizer(cached.cache_clear)
    squatter = type("Squatter", (Dealing,), {"name": "gibbs", "__module__": __name__})
    hooks = {"rwf_engines": hookimpl(lambda: [Dealing, squatter]), "rwf_weights": hookimpl(lambda: [Halves])}
    registry().add(type("Hooks", (), {name: staticmethod(hook) for name, hook in hooks.items()}), "mine 1.0")
    x = np.arange(8.0).reshape(4, 2)
    assert rwf.run(x, engine="dealing", draws=2)["posterior"]["labels"].values.tolist() == [[[0, 1, 0, 1]] * 2]
    assert rwf.run(x, method="k-means", clusters=1, engine={"weights": "halves"}, draws=2)
    assert "mine 1.0: The engine name 'gibbs' is already taken" in registry().problems[0]
