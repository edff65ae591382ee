import numpy as np
import pandas as pd
import pytest

import rwf

KINDS = {"Families": (40, 50, 0), "Students": (22, 15, 1), "Retired": (68, 25, 2), "Wealthy": (48, 110, 1)}
"""Age, income and the usual channel."""
CHANNELS = np.array(["web", "app", "shop"])


@pytest.fixture(scope="session")
def customers():
    """A table with these kinds of customer, one a row, and its true kinds as `kind`."""

    def make(kinds, seed, spread=1.0, centers=KINDS):
        random, (age, income, usual) = np.random.default_rng(seed), np.array([centers[kind] for kind in kinds]).T
        channel = np.where(random.random(len(kinds)) < 0.8, usual, random.integers(3, size=len(kinds)))
        return pd.DataFrame(
            {
                "id": 1000 + np.arange(len(kinds)),
                "age": random.normal(age, 3 * spread).round(1),
                "channel": CHANNELS[channel],
                "income": random.normal(income, 4 * spread).round(1),
                "kind": kinds,
            }
        )

    return make


@pytest.fixture(scope="session")
def fit():
    def clustered(table, clusters, **keywords):
        quick = {"draws": 10, "seed": 1, "threads": 1, "progress": False, "loss": {"covariance": "diagonal"}}
        return rwf.cluster(table, clusters=clusters, **{"exclude": "kind"} | quick | keywords)

    return clustered


@pytest.fixture(scope="session")
def first_year(customers):
    return customers(np.repeat(["Families", "Students", "Retired"], [150, 100, 50]), 0)


@pytest.fixture(scope="session")
def named(first_year, fit):
    return fit(first_year, 3).rename(["Families", "Students", "Retired"])
