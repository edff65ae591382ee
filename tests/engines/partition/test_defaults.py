"""What a run finds when it is told nothing, or only the number of clusters."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, load_wine

import rwf
from partitions import blobs, commonest_count, counts_of, grid, labels_of, mean_rand_index, settings_of


@pytest.mark.parametrize("load", [load_iris, load_wine])
def test_known_classes_are_found(load):
    x, classes = load(return_X_y=True)
    assert mean_rand_index(rwf.run(x, draws=500, seed=1), classes) >= 0.85


def test_penguin_species_are_found_in_any_units(penguins_csv):
    table = pd.read_csv(penguins_csv).drop(columns=["island", "sex", "year"]).dropna()
    x = table.drop(columns="species").to_numpy()
    fit = rwf.run(x, draws=200, seed=1)
    assert mean_rand_index(fit, table["species"]) >= 0.88
    for changed in (x * [1000, 1, 1, 1], np.add(x, [0, 1e8, 0, 0])):
        assert np.array_equal(labels_of(rwf.run(changed, draws=200, seed=1)), labels_of(fit))


def test_faithful_has_two_clusters(reference_dir):
    assert commonest_count(rwf.run(reference_dir / "data" / "faithful.csv", draws=100, seed=1)) == 2


@pytest.mark.parametrize("shape", [(30, 2), (200, 1), (500, 2), (300, 10), (60, 30)])
def test_one_gaussian_is_one_cluster(shape):
    assert commonest_count(rwf.run(np.random.default_rng(2).normal(size=shape), draws=100, seed=1)) == 1


@pytest.mark.parametrize("seed", range(3))
def test_the_grid_has_sixteen_clusters(seed):
    fit = rwf.run(grid(seed)[0], draws=50, seed=1)
    assert 15 <= commonest_count(fit) <= 17
    scores = fit["pilot"]["score"]
    assert scores["clusters"][0] == 1
    assert scores.idxmin() == 16


@pytest.mark.slow
def test_hundreds_of_clusters_are_found():
    x, classes = blobs(200, 4000, 3, 60)
    fit = rwf.run(x, draws=10, seed=1)
    assert 195 <= commonest_count(fit) <= 205
    assert mean_rand_index(fit, classes) > 0.98


def test_groups_in_one_column_are_found_beside_noise():
    x, classes = np.random.default_rng(0).normal(size=(160, 2)), np.arange(160) % 8
    x[:, 0] += 6 * classes
    assert mean_rand_index(rwf.run(x, draws=20, seed=1), classes) > 0.9


@pytest.mark.parametrize("noise", [30, 100])
def test_far_groups_are_found_among_many_columns_of_noise(noise):
    x, classes = np.random.default_rng(2).normal(size=(300, 2 + noise)), np.arange(300) % 3
    x[:, :2] += 20 * np.eye(3, 2)[classes]
    assert mean_rand_index(rwf.run(x, draws=10, seed=1), classes) > 0.98


def test_yes_no_columns_are_not_split_one_by_one():
    rng, classes = np.random.default_rng(1), np.arange(450) % 3
    fit = rwf.run((rng.random((450, 20)) < rng.choice([0.1, 0.9], (3, 20))[classes]) * 1, draws=20, seed=1)
    assert mean_rand_index(fit, classes) > 0.95
    assert "--method k-binary" in " ".join(fit.attrs["notes"])


def test_a_column_that_the_clusters_only_repeat_is_named():
    x, classes = blobs(3, 90, 2, 9)
    notes = rwf.run(pd.DataFrame(x, columns=["a", "b"]).assign(site=classes * 7.5), draws=2, seed=1).attrs["notes"]
    assert "single value of site." in " ".join(notes)
    assert "single value" not in " ".join(rwf.run(x, draws=2, seed=1).attrs["notes"])


@pytest.mark.parametrize("method", ["sdp-rich", "dp-rich"])
@pytest.mark.parametrize("weight", [2.0**-9, 2.0**20])
def test_the_unit_of_the_row_weights_does_not_matter(method, weight):
    x, settings = blobs(3, 150, 2, 5)[0], {"method": method, "draws": 40, "seed": 1}
    scaled, plain = rwf.run(x, row_weights=np.full(150, weight), **settings), rwf.run(x, **settings)
    assert (labels_of(scaled) == labels_of(plain)).mean() > 0.99


@pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
@pytest.mark.parametrize("freedom", [3, 1.5])
def test_groups_with_heavy_tails_stay_whole_under_manhattan(freedom):
    classes = np.arange(300) % 3
    x = 15 * np.eye(3, 2).repeat(2, axis=1)[classes] + np.random.default_rng(0).standard_t(freedom, (300, 4))
    assert mean_rand_index(rwf.run(x, method="k-dissimilarities", draws=5, chains=1, seed=1), classes) > 0.9


@pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
def test_groups_in_many_columns_are_found_under_manhattan_despite_a_thin_silhouette():
    x, classes = blobs(6, 600, 60, 0.8)
    assert mean_rand_index(rwf.run(x, method="k-dissimilarities", draws=5, chains=1, seed=1), classes) > 0.9


@pytest.mark.slow
def test_overdispersed_counts_are_not_shattered():
    rng, classes = np.random.default_rng(0), np.arange(450) % 3
    x = rng.poisson(rng.gamma(2, 10, (3, 10))[classes] * rng.gamma(5, 0.2, (450, 10)))
    assert mean_rand_index(rwf.run(x, loss="poisson", draws=10, seed=1), classes) > 0.8


@pytest.mark.slow
def test_starts_found_on_a_sample_serve_all_rows():
    x, classes = blobs(6, 30_000, 4, 8)
    assert mean_rand_index(rwf.run(x, draws=4, seed=1), classes) > 0.99


def test_rival_splits_of_a_square_both_appear():
    blob = np.random.default_rng(0).normal(size=(50, 2)) + 5
    x = np.vstack([blob @ np.linalg.matrix_power([[0, 1], [-1, 0]], turns) for turns in range(4)])
    labels = labels_of(rwf.run(x, method="k-means", clusters=2, draws=400, seed=1))
    for side in (x > 0).T:
        assert (labels == (side != side[0])).all(axis=1).mean() >= 0.25


@pytest.mark.parametrize(("reward", "expected"), [(0, (7, 8)), (1, (6,))])
def test_the_size_reward_joins_two_groups_of_galaxies(reference_dir, reward, expected):
    x = pd.read_csv(reference_dir / "data" / "galaxies.csv") / 1000
    prior, engine = {"penalty": 5, "size_reward": reward}, {"name": "optimize", "start": "cold", "restarts": 20}
    for seed in range(5):
        assert counts_of(rwf.run(x, method="dp-rich", prior=prior, engine=engine, seed=seed))[0] in expected


@pytest.mark.parametrize("start", ["pilot", "cold"])
@pytest.mark.parametrize("method", ["sdp-rich", "sdp-means", "dp-rich", "dp-means"])
def test_the_penalty_is_calibrated_to_the_clusters_asked_for(method, start):
    fit = rwf.run(grid(0, 320)[0], method=method, clusters=14, engine={"start": start}, draws=200, seed=1)
    assert counts_of(fit).mean() == pytest.approx(14, abs=0.5)  # three standard errors of a cold run


def test_the_penalty_is_calibrated_to_a_reference():
    x, classes = blobs(5, 150, 2, 9)
    settings = {"method": "dp-means", "engine": {"start": "cold"}, "draws": 30, "seed": 1}
    fit = rwf.run(pd.DataFrame(x).assign(known=classes), reference="known", **settings)
    assert fit["observed_data"].sizes["column"] == 2
    for factor in (0.2, 20):
        other = rwf.run(x, prior={"penalty": factor * settings_of(fit)["prior"]["penalty"]}, **settings)
        assert mean_rand_index(fit, classes) > mean_rand_index(other, classes)
