"""Data whose features are known, and plain NumPy measures of a fit to it."""

import json

import numpy as np

import rwf


def tabletop(seed, rows=100, share=0.5, noise=0.1):
    """Rows of 144 values: a base, and four objects that overlap. Returns the rows, their features and the means."""
    generator = np.random.default_rng(seed)
    has = np.column_stack([np.ones(rows), generator.random((rows, 4)) < share])
    means = np.vstack([generator.uniform(0.2, 0.6, 144), 0.5 * (generator.random((4, 144)) < 0.12)])
    return has @ means + generator.normal(0, noise, (rows, 144)), has, means


def best_means(x, has, weights=None):
    root = np.ones((len(x), 1)) if weights is None else np.sqrt(weights)[:, None]
    return np.linalg.lstsq(root * has, root * x)[0]


def least_loss(x, has, weights=None):
    return np.square(x - has @ best_means(x, has, weights)).sum(axis=1) @ (
        np.ones(len(x)) if weights is None else weights
    )


def run(x, engine="optimize", **settings):
    return rwf.run(x, **{"method": "bp-means", "seed": 1, "threads": 1, "draws": 8} | settings, engine=engine)


def counts(fit):
    return fit["posterior"]["n_features"].values.ravel()


def allocation(fit, draw=0):
    """A draw's features and means."""
    posterior, count = fit["posterior"], counts(fit)[draw]
    return posterior["features"].values[0, draw, :, :count], posterior["feature_means"].values[0, draw, :count]


def setting(fit, section, key):
    return json.loads(fit.attrs["config"])[section][key]


def same_features(first, second):
    return sorted(map(tuple, first.T)) == sorted(map(tuple, second.T))
