"""What a summary says of rows and clusters, against sets of rows."""

import json

import numpy as np
import pytest
from scipy.stats import entropy
from sklearn.metrics import mutual_info_score

import rwf
from rwf.reporting.numbers import numbers
from rwf.reporting.overview import as_json


def groups(labels):
    """In the order of their first rows, which is how ties fall."""
    return [set(np.flatnonzero(labels == label)) for label in dict.fromkeys(labels)]


@pytest.fixture(scope="module")
def case(noisy_draws):
    truth = np.repeat([2, 0, 1], [9, 31, 17])
    draws = noisy_draws(truth, 60, 0.08)
    draws[::6][draws[::6] == 2] = 0  # the smallest cluster is swallowed now and then
    x = 5.0 * truth[:, None] + np.random.default_rng(0).normal(size=(57, 2))
    return draws, x, rwf.summarize(rwf.from_labels(draws.reshape(2, 30, 57), x), level=0.9)


def test_rows_and_clusters(case):
    draws, x, summary = case
    labels = summary["labels"].values
    assert summary["size"].values.tolist() == [31, 17, 9]
    clusters = [set(np.flatnonzero(labels == cluster)) for cluster in range(3)]
    membership, stability, centers = np.zeros((57, 3)), np.zeros(3), [[], [], []]
    for blocks in map(groups, draws):
        jaccard = np.array([[len(a & b) / len(a | b) for b in blocks] for a in clusters])
        stability += jaccard.max(axis=1) / 60
        for cluster, block in enumerate(jaccard.argmax(axis=1)):
            if jaccard[:, block].argmax() == cluster:
                membership[list(blocks[block]), cluster] += 1 / 60
                centers[cluster].append(x[list(blocks[block])].mean(axis=0))
    assert 0.7 < summary["matched"][2] < 1
    assert summary["membership"].values == pytest.approx(membership)
    assert summary["uncertainty"].values == pytest.approx(1 - membership[np.arange(57), labels])
    assert summary["stability"].values == pytest.approx(stability)
    assert summary["matched"].values == pytest.approx([len(matched) / 60 for matched in centers])
    for cluster, matched in enumerate(centers):
        assert summary["center"].values[cluster] == pytest.approx(x[labels == cluster].mean(axis=0))
        ends = [summary[name].values[cluster] for name in ("center_low", "center_high")]
        assert np.array(ends) == pytest.approx(np.quantile(matched, [0.05, 0.95], axis=0))


def test_medoid_uncertainty_is_the_chance_of_being_parted_from_it(case):
    draws, _, summary = case
    medoids = summary["medoid"].values
    assert summary["labels"].values[medoids].tolist() == [0, 1, 2]
    parted = draws != draws[:, medoids[summary["labels"].values]]
    assert summary["medoid_uncertainty"].values == pytest.approx(parted.mean(axis=0))


def test_credible_ball_and_number_of_clusters(case):
    draws, _, summary = case
    labels = summary["labels"].values

    def distance(draw):
        entropies = entropy(np.bincount(draw)) + entropy(np.bincount(labels))
        return (entropies - 2 * mutual_info_score(labels, draw)) / np.log(2)

    distances, counts = np.array(list(map(distance, draws))), np.array([len(set(draw)) for draw in draws])
    assert float(summary["ball_radius"]) == pytest.approx(np.sort(distances)[53])
    inside = distances <= np.sort(distances)[53] + 1e-12
    assert counts[inside].min() < counts[inside].max()
    among = [inside, inside & (counts == counts[inside].min()), inside & (counts == counts[inside].max())]
    assert summary["bound_distance"].values == pytest.approx([distances[draws].max() for draws in among])
    assert list(map(distance, summary["bound_labels"].values)) == pytest.approx(summary["bound_distance"].values)
    assert summary["n_clusters_share"].values == pytest.approx([np.mean(counts == k) for k in sorted(set(counts))])


def test_batches_change_nothing(case, monkeypatch):
    draws, x, summary = case
    monkeypatch.setattr("rwf.summary.labels._BATCH_LABELS", 7 * 57)
    assert rwf.summarize(rwf.from_labels(draws.reshape(2, 30, 57), x), level=0.9).identical(summary)


@pytest.mark.parametrize("draws", [[[0]], [[0], [0]], [[0, 0, 0]] * 3, [[0, 1, 2]] * 3])
def test_draws_that_agree_leave_no_doubt(draws):
    summary = json.loads(as_json(rwf.from_labels(draws, np.arange(len(draws[0]))[:, None] + 0.5)))
    assert summary["labels"] == draws[0]
    assert set(summary["uncertainty"]) == {0}
    assert summary["ball_radius"] == 0


def test_labels_may_be_any_names():
    plain = rwf.summarize(rwf.from_labels([[0, 0, 1], [0, 1, 1], [0, 0, 1]]))
    for draws in (["aab", "xyy", "bba"], [[7e9, 7e9, -3], [1, 2, 2], [5, 5, 4]]):
        assert rwf.summarize(rwf.from_labels(list(map(list, draws)))).identical(plain)


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        ([[0, 1], [0]], "differ in length"),
        ([[0, np.nan]], "missing"),
        ([[0, 0.5]], "fractions"),
        (np.zeros((2, 0)), "shape"),
        (np.zeros((2, 5)), "transpose"),
    ],
)
def test_bad_labels(draws, message):
    with pytest.raises(rwf.InputError, match=message):
        rwf.from_labels(draws, np.array([[0.5], [1.5]]))


def test_a_label_that_may_mean_noise_is_pointed_out():
    with pytest.warns(rwf.RwfWarning, match="noise"):
        rwf.from_labels([[0, -1, -1]])


@pytest.mark.parametrize(
    ("values", "spelled"),
    [
        ([47.5, 38.779, np.nan], ["47.50", "38.78", ""]),
        ([2007.5, 2008.1], ["2,007.50", "2,008.10"]),
        ([3690.2, 5074.0], ["3,690", "5,074"]),
        ([0.0, 0.0], ["0", "0"]),
        ([-1e-17, 8.0], ["0.000", "8.000"]),
        ([1e200, 2e200], ["1.000e+200", "2.000e+200"]),
    ],
)
def test_a_column_of_numbers_tells_them_apart(values, spelled):
    assert numbers(np.array(values)) == spelled
