"""Every loss with every prior and engine: it works, or it is refused at once with what would."""

import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import rwf
from partitions import blobs, commonest_count, counts_of, labels_of, mean_rand_index, objectives_of
from rwf.engines import engine_names
from rwf.plugin.registry import registry

RNG, CLASSES = np.random.default_rng(0), np.arange(60) % 3
COUNTS = RNG.poisson(np.array([[40, 120, 240], [120, 240, 40], [240, 40, 120]])[CLASSES]).astype(float)
BITS = (RNG.random((60, 24)) < np.where(np.arange(24) % 3 == CLASSES[:, None], 0.95, 0.05)).astype(float)
ALWAYS = {"optimize", "random-weighting", "gibbs"}


def combinations():
    for loss in registry().items("loss"):
        for prior in registry().items("prior"):
            for engine in engine_names():
                quick = engine not in engine_names(loss, prior) or (loss.metric and prior.kind == "partition")
                name = f"{loss.name}-{prior.name}-{engine}"
                yield pytest.param(loss, prior, engine, id=name, marks=() if quick else pytest.mark.slow)


def data_for(loss):
    return BITS if loss.domain.binary else squareform(pdist(COUNTS)) if getattr(loss, "takes_matrix", 0) else COUNTS


@pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
@pytest.mark.parametrize(("loss", "prior", "engine"), list(combinations()))
def test_combination(loss, prior, engine):
    settings = {"loss": loss.name, "prior": prior.name, "engine": engine, "draws": 10, "seed": 1}
    if loss.shape in ("Bregman", "pairwise", "scaled") and prior.kind == "partition":
        assert set(engine_names(loss, prior)) >= ALWAYS
    if engine not in engine_names(loss, prior):
        with pytest.raises(rwf.InputError, match=f"'{engine}' cannot fit .*'{loss.name}'.*(Change|rwf list)"):
            rwf.run("a file that is never opened.csv", **settings)
        return
    if engine == "sequential":  # only a Dirichlet process can adapt its concentration
        settings["engine"] = {"name": engine, "adaptive": prior.name == "crp"}
    fit = rwf.run(data_for(loss), target="c1" if prior.kind == "coefficients" else None, **settings)
    assert np.isfinite(objectives_of(fit)).all()
    if prior.kind == "partition":
        assert [len(set(labels)) for labels in labels_of(fit)] == (labels_of(fit).max(axis=1) + 1).tolist()
        assert np.array_equal(labels_of(fit).max(axis=1) + 1, counts_of(fit))
        assert mean_rand_index(fit, CLASSES) > 0.6


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["kl", "poisson", "bernoulli"])
@pytest.mark.parametrize("engine", ["random-weighting", "gibbs"])
def test_zeros_and_constant_columns_are_ordinary_data(loss, engine):
    x = np.c_[BITS if loss == "bernoulli" else BITS * RNG.poisson(9, BITS.shape), np.zeros(60), np.ones(60)]
    fit = rwf.run(x, loss=loss, prior="uniform", clusters=3, engine=engine, draws=10, seed=1)
    assert np.isfinite(objectives_of(fit)).all()
    assert mean_rand_index(fit, CLASSES) > 0.9


@pytest.mark.slow
def test_own_covariances_separate_a_tight_cluster_from_a_wide_one():
    classes, rng = np.arange(400) % 2, np.random.default_rng(1)
    x = rng.normal(size=(400, 2)) * np.where(classes, 0.2, 2)[:, None] + 6 * classes[:, None]
    fit = rwf.run(x, loss={"covariance": "per-cluster"}, prior="uniform", clusters=2, draws=20, seed=1)
    assert mean_rand_index(fit, classes) > 0.98
    wide, tight = np.linalg.det(fit["posterior"]["covariance"].mean(["chain", "draw"]))
    assert wide > 100 * tight


@pytest.mark.parametrize(
    ("loss", "value"), [("poisson", -1), ("kl", -2), ("itakura-saito", 0), ("bernoulli", 0.5), ("bernoulli", 2)]
)
def test_the_first_cell_outside_the_domain_is_named(loss, value):
    x = np.ones((6, 3))
    x[3, 1] = x[4, 0] = value
    with pytest.raises(rwf.InputError, match=f"row 4.*'c2'.*{value}"):
        rwf.run(x, loss=loss)


@pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
@pytest.mark.parametrize("engine", ["optimize", "random-weighting", "gibbs"])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(("cap", "expected"), [(2, 2), (10, 3)])
def test_a_cap_is_not_filled_for_its_own_sake(engine, unit, cap, expected):
    x = blobs(3, 90, 2, 20)[0] * unit
    settings = {"loss": "squared-euclidean", "prior": "dirichlet-multinomial", "clusters": cap, "draws": 100}
    assert commonest_count(rwf.run(x, engine=engine, seed=1, **settings)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["poisson", "squared-euclidean", "mahalanobis", "minkowski"])
def test_an_all_but_weightless_row_joins_its_nearest_cluster_by_exact_moves(loss):
    weights, engine = np.where(np.arange(60) < 20, 1e-30, 1.0), {"name": "optimize", "collapsed": True}
    fit = rwf.run(COUNTS, loss=loss, prior="uniform", clusters=3, engine=engine, row_weights=weights, seed=1)
    assert mean_rand_index(fit, CLASSES) == 1


def test_gibbs_takes_only_a_fixed_covariance():
    with pytest.raises(rwf.InputError, match="fixed matrix"):
        rwf.run(COUNTS, loss={"covariance": "full"}, engine="gibbs")


def test_no_core_file_branches_on_a_plugins_name(project_dir):
    names = "|".join(re.escape(item.name) for kind in ("loss", "prior") for item in registry().items(kind))
    files = [*project_dir.glob("rwf/**/*.py"), *project_dir.glob("kernels/**/*.py")]
    assert len(files) > 50
    named = rf'(?<!shape: ClassVar\[str\] = )"({names})"'  # a shape may share its name with a loss
    assert [file.name for file in files if re.search(named, file.read_text(encoding="utf-8"))] == []
