"""Estimates other than the plain search's: with exactly K clusters, and of least loss."""

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import rwf
from rwf.summary.alignment import align
from rwf.summary.labels import Labels
from rwf.summary.partition.search import best_partition


def test_exactly_k_keeps_clusters_that_the_search_would_merge():
    truth, random = np.repeat([0, 1, 2], [50, 30, 20]), np.random.default_rng(0)
    swapped = (random.random((200, 100)) < 0.3) & (truth > 0)
    draws, everyone = Labels(rwf.from_labels(np.where(swapped, 3 - truth, truth))), np.arange(200)
    assert best_partition(draws, everyone, "vi").max() == 1
    assert np.array_equal(best_partition(draws, everyone, "vi", clusters=3), truth)


@pytest.mark.slow
def test_the_number_asked_for():
    x = np.random.default_rng(0).normal(size=(150, 2)) + np.repeat([[0, 0], [12, 0]], 75, axis=0)
    fit = rwf.run(x, method="k-means", engine={"name": "gibbs", "learning_rate": 0.3}, clusters=3, draws=100, seed=1)
    assert best_partition(Labels(fit), np.arange(400), "vi").max() == 1
    assert rwf.summarize(fit)["size"].min() > 10
    assert rwf.summarize(fit).sizes["cluster"] == 3
    with pytest.warns(rwf.RwfWarning, match=r"asked for 5 clusters, but the best partition has 2.*uniform"):
        rwf.summarize(
            rwf.run(
                x,
                method="dp-means",
                prior="dirichlet-multinomial",
                clusters=5,
                draws=20,
                seed=1,
                set={"prior.penalty": 100},
            )
        )


@pytest.mark.slow
def test_the_partition_of_least_loss_is_that_of_k_means():
    """The first simulation of Rigon, Herring and Dunson (2023), whose Table 1 has a horizontal bound of 1.42 bits."""
    centers = np.repeat([(-2, -2), (-2, 2), (2, -2), (2, 2)], 50, axis=0)
    x = centers + np.random.default_rng(0).normal(scale=1.5**0.5, size=(200, 2))
    summary = rwf.summarize(
        rwf.run(x, method="k-means", engine="gibbs", clusters=4, draws=100, seed=1), criterion="loss"
    )
    best = KMeans(4, n_init=100, tol=0, random_state=0).fit(x)
    assert ((x - summary["mean"].values[summary["labels"]]) ** 2).sum() <= best.inertia_ + 1e-9
    assert adjusted_rand_score(best.labels_, summary["labels"]) > 0.95
    assert 1.0 < summary["bound_distance"].sel(bound="horizontal") < 1.8


def test_least_loss_needs_a_loss(blobs):
    with pytest.raises(rwf.InputError, match="needs the run's loss"):
        rwf.summarize(blobs[0], criterion="loss")


def test_numpy_aligns_as_the_kernel_does(noisy_draws):
    truth = np.repeat([0, 1, 2], [101, 53, 17])
    draws = noisy_draws(truth, 40, 0.1)
    draws[::5][draws[::5] == 2] = 0
    labels = Labels(rwf.from_labels(draws))
    kernel, plain = (align(labels, truth, np.arange(40), membership=True, compiled=c) for c in (True, False))
    assert (kernel.matches < 0).any()
    for name, expected in vars(kernel).items():
        for key, values in expected.items() if name == "distances" else [(..., expected)]:
            assert getattr(plain, name)[key] == pytest.approx(values), name
