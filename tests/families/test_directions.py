"""Directions: their density against scipy's, their temperature, and how they are recognised."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

import rwf
from families.fits import Em, design_of, misplaced, treatments_of
from rwf.testing import check_family, check_loss
from rwf_builtin.cosine import Cosine
from rwf_builtin.families.directions import Directions, _log_normalizer
from rwf_builtin.likelihood import Likelihood


def unit(x):
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def embeddings(rng, rows=300, columns=48, clusters=3, distance=1.0, decay=np.inf):
    """With a finite `decay`, centres and noise share a few dozen leading columns, as in real embeddings."""
    groups, scales = rng.integers(clusters, size=rows), 1 / (1 + np.arange(columns) / decay)
    centers = distance * rng.normal(size=(clusters, columns))
    return unit((centers[groups] + rng.normal(size=(rows, columns))) * scales), groups


def test_it_conforms():
    check_family(Directions)
    check_family(Directions, embeddings(np.random.default_rng(0))[0])


@pytest.mark.parametrize("columns", [2, 3, 48])
def test_the_density_is_scipys_whatever_the_temperature(columns):
    x, _ = embeddings(np.random.default_rng(0), columns=columns, clusters=1)
    family = Directions(x).replace(temperature=5.0)
    rows = family.encode(7 * x, np.float64)
    center = family.fit(rows, np.ones((1, 1, len(x))), None)
    wanted_center, concentration = stats.vonmises_fisher.fit(x)
    assert center[0, 0] == pytest.approx(wanted_center)
    assert family.concentration == pytest.approx(concentration, rel=0.07)
    law = stats.vonmises_fisher(wanted_center, family.concentration)
    assert family.log_density(rows, center)[0, 0] == pytest.approx(law.logpdf(x))
    assert family.expect(rows, center)[0].mean() == pytest.approx(law.logpdf(x).mean(), abs=1e-4)


def test_a_faint_cluster_in_thousands_of_columns_is_nearly_uniform():
    family = Directions(x := np.eye(3000)[:5])
    uniform = family.log_background(family.encode(x, np.float64), None)[0]
    assert _log_normalizer(1.0, 3000) == pytest.approx(uniform, abs=1e-3)


def test_a_step_is_two_products():
    x, groups = embeddings(np.random.default_rng(1))
    family, weights = Directions(x).replace(temperature=3.0), np.eye(3)[groups].T[None]
    rows = family.encode(x, np.float64)
    parameters = family.fit(rows, weights, None)
    products = family.as_products(rows, parameters)
    assert products.coefficients @ products.features == pytest.approx(family.expect(rows, parameters)[0])
    sums = products.statistics(weights.sum(axis=2), weights @ products.features.T)
    assert family.maximize(sums, None) == pytest.approx(parameters)


@pytest.mark.parametrize(("distance", "decay", "hot"), [(0.35, np.inf, False), (0.65, 10, True)])
def test_uncertainty_is_an_error_rate(distance, decay, hot):
    x, groups = embeddings(np.random.default_rng(2), 6000, 64 if not hot else 200, 6, distance, decay)
    (form,) = design_of(x).forms
    fit = Em(form, x, KMeans(6, n_init=3, random_state=0).fit_predict(x))
    assert 0.05 < misplaced(groups, fit.labels) == pytest.approx(fit.uncertainty, abs=0.04)
    assert (fit.families[0].temperature > 3) == hot
    assert np.bincount(fit.labels).min() > 700


def test_idle_directions_leave_other_columns_their_say():
    rng, groups = np.random.default_rng(3), np.arange(300) % 2
    x = np.c_[rng.normal(3 * groups), unit(rng.normal(size=(300, 400)))]
    fit = Em(design_of(x).forms[0], x, (x[:, 0] > 1.5).astype(int))
    assert misplaced(groups, fit.labels) == pytest.approx(stats.norm.cdf(-1.5), abs=0.03)
    assert fit.uncertainty == pytest.approx(stats.norm.cdf(-1.5), abs=0.03)


def test_points_keep_every_angle_and_encoding_copies_once():
    x = embeddings(np.random.default_rng(4), 20_000, 384)[0].astype(np.float32)
    family = Directions(x)
    points = family.points(x[:50])
    assert cdist(points, points, "sqeuclidean") == pytest.approx(
        2 * family.radius**2 * cdist(x[:50], x[:50], "cosine"), abs=1e-2
    )
    tracemalloc.start()
    family.encode(x, np.float32)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.25 * x.nbytes


@pytest.mark.parametrize("named", [True, False])
def test_half_precision_directions_are_found_beside_other_columns(named):
    x = embeddings(rng := np.random.default_rng(5))[0].astype(np.float16).astype(float)
    x[0], x[1] = 0, np.nan
    x = np.c_[rng.normal(5e4, 1e4, 300), x, rng.normal(0, 0.1, (300, 2))]
    design = design_of(x, ["income", *(f"e[{n}]" for n in range(48)), "a", "b"] if named else None)
    assert list(design.treatments.values()) == ["numbers", *["directions"] * 48, "numbers", "numbers"]
    assert len(design.forms) == 2


@pytest.mark.parametrize(
    "table",
    [
        lambda rng: rng.normal(size=(200, 3000)),
        lambda rng: rng.normal(1000, 1, (200, 40)),
        lambda rng: unit(rng.normal(size=(200, 3))),
        lambda rng: rng.random((200, 30)).argsort(axis=1),
        lambda rng: np.eye(30)[np.arange(200) % 30],
    ],
)
def test_other_tables_are_not_directions(table):
    assert "directions" not in treatments_of(table(np.random.default_rng(6)))


def test_each_pattern_is_a_block_and_a_name_outranks_it():
    x, names = np.random.default_rng(7).normal(size=(50, 6)), ["e[0]", "e[1]", "era", "f1", "f2", "g"]
    design = design_of(x, names, families={"era": "gaussian", "e*": "directions", "f?": "directions"})
    assert [block.columns.tolist() for block in design.forms[0].blocks] == [[2, 5], [0, 1], [3, 4]]
    Likelihood(families={"e[*]": "directions", "g": "gaussian"}).check_columns(names)
    for key, message in (("x*", "matches none"), ("erra", "did you mean 'era'")):
        with pytest.raises(rwf.InputError, match=message):
            Likelihood(families={key: "directions"}).check_columns(names)
    with pytest.raises(rwf.InputError, match="name the others too"):
        design_of(x, names, families={"g": "directions"})


def test_a_stored_fit_predicts_new_directions(tmp_path):
    x, groups = embeddings(np.random.default_rng(8))
    table = pd.DataFrame(x).add_prefix("e")
    rwf.run(table[:200], method="mixture", clusters=3, draws=5, seed=0, out=tmp_path / "fit.zarr")
    found = rwf.predict(tmp_path / "fit.zarr", table[200:])
    assert misplaced(groups[200:], found.values.argmax(axis=1)) == 0
    assert found["elsewhere"].mean() < 0.05
    scattered = pd.DataFrame(unit(np.random.default_rng(0).normal(size=(20, 48))), columns=table.columns)
    with pytest.warns(rwf.RwfWarning, match="fit none"):
        assert rwf.predict(tmp_path / "fit.zarr", scattered)["elsewhere"].mean() > 0.9


def test_the_cosine_loss_sums_the_cosine_distances_of_pairs():
    x, groups = embeddings(rng := np.random.default_rng(9), 90, 5, distance=5)
    x *= rng.lognormal(0, 2, (90, 1))
    fit = rwf.run(x, loss="cosine", prior="uniform", engine="optimize", clusters=3, seed=0)
    assert misplaced(groups, rwf.export(fit)["cluster"].to_numpy(int)) == 0
    wanted = sum(cdist(own, own, "cosine").sum() / len(own) for own in (x[groups == group] for group in range(3)))
    assert float(fit["sample_stats"]["objective"].squeeze()) == pytest.approx(wanted)
    check_loss(Cosine())
    with pytest.raises(rwf.InputError, match="length, which must be positive"):
        rwf.run(np.r_[x, np.zeros((1, 5))], loss="cosine", prior="uniform", clusters=3)
