"""Data sets and exact answers that several test modules share."""

import json
from collections import Counter

import numpy as np
from sklearn.metrics import adjusted_rand_score


def all_partitions(rows):
    """Every partition, as labels numbered by first row."""
    found = [(0,)]
    for _ in range(rows - 1):
        found = [(*labels, label) for labels in found for label in range(max(labels) + 2)]
    return np.array(found)


def total_variation(draws, partitions, probabilities):
    counts = Counter(map(bytes, draws.astype(np.int8)))
    seen = np.array([counts[bytes(labels)] for labels in partitions.astype(np.int8)])
    assert seen.sum() == len(draws)
    return np.abs(seen / len(draws) - probabilities).sum() / 2


def labels_of(fit):
    return np.concatenate(fit["posterior"]["labels"].values)


def counts_of(fit):
    return fit["posterior"]["n_clusters"].values.ravel()


def commonest_count(fit):
    return np.bincount(counts_of(fit)).argmax()


def objectives_of(fit):
    return fit["sample_stats"]["objective"].values.ravel()


def settings_of(fit):
    return json.loads(fit.attrs["config"])


def mean_rand_index(fit, classes):
    return np.mean([adjusted_rand_score(classes, labels) for labels in labels_of(fit)])


def together(draws):
    return sum(labels[:, None] == labels for labels in draws) / len(draws)


def blobs(clusters, rows, columns, spread, seed=0):
    rng, classes = np.random.default_rng(seed), np.arange(rows) % clusters
    return spread * rng.normal(size=(clusters, columns))[classes] + rng.normal(size=(rows, columns)), classes


def grid(seed, rows=1000):
    """Simulation I of Ng (2022)."""
    axis, classes = (-6.0, -2.0, 2.0, 6.0), np.arange(rows) % 16
    centers = np.array([(a, b) for a in axis for b in axis])
    return centers[classes] + np.random.default_rng(seed).normal(size=(rows, 2)), classes
