"""The best partition, against every partition there is."""

import numpy as np
import pytest
import xarray as xr

import rwf
from rwf.summary.partition import search


def all_partitions(rows):
    found = [[0]]
    for _ in range(rows - 1):
        found = [[*labels, cluster] for labels in found for cluster in range(max(labels) + 2)]
    return np.array(found)


def expected_losses(candidates, draws, criterion):
    """From the definitions on pairs of rows, where the search uses contingency counts."""
    ours, theirs = ((part[:, :, None] == part[:, None, :]).astype(float) for part in (candidates, draws))
    rows = draws.shape[1]
    if criterion == "binder":
        return np.abs(ours - theirs.mean(axis=0)).sum(axis=(1, 2)) / (rows * (rows - 1))
    shared = np.einsum("cij,dij->cdi", ours, theirs)
    return np.log2(ours.sum(axis=2)[:, None] * theirs.sum(axis=2) / shared**2).mean(axis=(1, 2))


@pytest.mark.parametrize("criterion", ["vi", "binder"])
def test_finds_the_enumerated_optimum(criterion, noisy_draws):
    candidates, beyond_the_draws = all_partitions(8), 0
    assert len(candidates) == 4140
    for seed in range(24):
        random = np.random.default_rng(seed)
        modes = [noisy_draws(random.integers(4, size=8), 2 + seed % 5, 0.1 * (seed % 4), seed) for _ in range(3)]
        draws = np.concatenate(modes[: 1 + seed % 3])
        summary = rwf.summarize(rwf.from_labels(draws), criterion=criterion)
        lowest = expected_losses(candidates, draws, criterion).min()
        assert expected_losses(summary["labels"].values[None], draws, criterion)[0] == pytest.approx(lowest)
        assert float(summary["expected_loss"]) == pytest.approx(lowest)
        beyond_the_draws += lowest < expected_losses(draws, draws, criterion).min() - 1e-9
    assert beyond_the_draws > 0


@pytest.mark.parametrize("criterion", ["vi", "binder"])
def test_one_start_is_never_worse_than_the_best_draw(criterion, noisy_draws, monkeypatch):
    monkeypatch.setattr(search, "_LABELS_FOR_STARTS", 0)
    monkeypatch.setattr(search, "_MOST_ROUNDS", 0)  # so that only the choice of the start can meet the promise
    for seed in range(6):
        truth = np.random.default_rng(seed).integers(3 + 5 * seed, size=70)
        draws = noisy_draws(truth, 25, 0.05 + 0.1 * seed, seed)
        summary = rwf.summarize(rwf.from_labels(draws), criterion=criterion)
        assert float(summary["expected_loss"]) <= expected_losses(draws, draws, criterion).min() + 1e-9


@pytest.mark.parametrize("criterion", ["vi", "binder"])
@pytest.mark.parametrize("rows", [6, 50])
def test_renumbering_the_draws_changes_nothing(criterion, rows, noisy_draws):
    random = np.random.default_rng(rows)
    draws, x = noisy_draws(np.arange(rows) % 3, 12, 0.3), random.normal(size=(rows, 2))
    renumbered = np.array([random.permutation(9)[draw] for draw in draws])
    fits = [rwf.from_labels(labels, x) for labels in (draws, renumbered)]
    xr.testing.assert_identical(*(rwf.summarize(fit, criterion=criterion) for fit in fits))
    xr.testing.assert_identical(*(rwf.co_clustering(fit) for fit in fits))
    xr.testing.assert_identical(*(rwf.compare(fit, fits[0], classes=np.arange(rows) % 2) for fit in fits))


def test_past_the_budget_a_subset_is_searched_and_said(noisy_draws, monkeypatch):
    truth = np.arange(40) % 2
    draws = np.tile(np.arange(40) // 20, (100, 1))
    draws[2::5] = truth
    assert "searched for" not in " ".join(rwf.summarize(rwf.from_labels(draws)).attrs["notes"])
    monkeypatch.setattr(search, "MEMORY_BUDGET", 12 * 40 * 20)
    summary = rwf.summarize(rwf.from_labels(draws))
    assert summary["labels"].values.tolist() == truth.tolist()
    assert "20 evenly spaced draws of 100" in summary.attrs["notes"][0]
    assert summary["uncertainty"].max() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "bindr"}, "did you mean 'binder'"),
        ({"level": 95}, "between 0 and 1"),
        ({"searched": 0}, "at least 1"),
        ({"levle": 0.9}, "did you mean 'level'"),
    ],
)
def test_bad_options(blobs, options, message):
    with pytest.raises(rwf.InputError, match=message):
        rwf.summarize(blobs[0], **options)
