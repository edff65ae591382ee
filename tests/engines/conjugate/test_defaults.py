"""With no priors given. These need the pilot, whose kernels take a while to compile."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import rwf
from engines.conjugate.oracle import grid
from rwf.engines.model import config_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::RuntimeWarning")]
_generator = np.random.default_rng(0)
GROUPS = np.repeat([0, 1], 15)
TWO = _generator.normal(size=(30, 2)) + 12 * GROUPS[:, None]
ENGINES = [{"name": "optimize", "restarts": 2}, {"name": "sequential"}, {"name": "variational"}]
AWKWARD = {
    "one row": (TWO[:1], [0]),
    "equal rows": (np.ones((20, 2)), [0] * 20),
    "constant column": (np.column_stack([TWO, np.full(30, 3.0)]), GROUPS),
    "repeated column": (TWO[:, [0, 1, 0]], GROUPS),
    "wide": (_generator.normal(size=(12, 40)) + 12 * GROUPS[9:21, None], GROUPS[9:21]),
    "tiny": (TWO * 1e-12, GROUPS),
    "huge": (TWO * 1e150, GROUPS),
    "offset": (1e8 + TWO * 1e-3, GROUPS),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_tables_get_the_right_answer(name):
    x, groups = AWKWARD[name]
    for engine in ENGINES:
        fit = rwf.run(x, method="dp-mixture", engine=engine, draws=5, seed=1, threads=1)
        scores = [adjusted_rand_score(groups, labels) for labels in fit["posterior"]["labels"].values[0]]
        assert np.median(scores) > 0.9, engine
        assert np.isfinite(rwf.log_predictive_density(fit, x)).all()


def test_a_stream_too_short_for_a_review_still_merges():
    stream = rwf.Stream(seed=1).partial_fit(np.ones((20, 2)))
    assert stream.provisional().changes
    assert stream.n_clusters == 1


def test_the_grid_has_about_sixteen_clusters():
    fits = [rwf.run(grid(500, seed), method="asugs", draws=1, seed=seed) for seed in range(5)]
    assert 14 <= np.median([fit["posterior"]["n_clusters"].item() for fit in fits]) <= 18


@pytest.mark.parametrize("far", [-999, 1e12])
def test_one_far_row_does_not_hide_the_clusters(far):
    x = grid(500, 1)
    x[7, 0] = far
    fit = rwf.run(x, method="asugs", draws=9, seed=1)
    assert 14 <= np.median(fit["posterior"]["n_clusters"]) <= 18
    assert np.abs(config_of(fit)["loss"]["prior_mean"]).max() < 0.2


def test_gaussians_in_many_columns_are_not_cut_up():
    rng, classes = np.random.default_rng(0), np.arange(200) % 4
    x = 2 * rng.normal(size=(4, 30))[classes] + rng.normal(size=(200, 30))
    fit = rwf.run(x, method="dp-mixture", engine={"burn_in": 100}, draws=5, chains=1, seed=1)
    assert adjusted_rand_score(classes, fit["posterior"]["labels"].values[0, -1]) > 0.98


def test_mnist_digits_get_clusters_of_their_own(reference_dir):
    table = pd.read_csv(reference_dir / "data" / "mnist_pca50.csv.gz")
    digits = table.pop("digit").to_numpy()[:1000]
    fit = rwf.run(table[:1000], method="asugs", draws=1, seed=1)
    labels = fit["posterior"]["labels"].values[0, 0]
    assert len({np.bincount(digits[labels == cluster]).argmax() for cluster in set(labels)}) >= 9
    assert np.isfinite(rwf.log_predictive_density(fit, table[1000:])).all()


def test_the_example_config_finds_the_species(project_dir, penguins_csv):
    fit = rwf.run(project_dir / "configs" / "penguins-mixture.toml")
    species = pd.read_csv(penguins_csv).dropna(subset="body_mass_g")["species"]
    assert adjusted_rand_score(species, rwf.summarize(fit)["labels"].values) > 0.9
