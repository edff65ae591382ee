import sys

import numpy as np
import pandas as pd
import pytest

import rwf
from rwf.cli import main

AWKWARD = ["<script>document.title='ran'</script>", "$x_{", "[bold]", "$a_{$", "=1+1"]


@pytest.fixture(scope="session")
def noisy_draws():
    """Draws that are `truth` with a share of the rows put anywhere, a cluster of their own included."""

    def make(truth, draws, noise, seed=0):
        random, shape = np.random.default_rng(seed), (draws, len(truth))
        return np.where(random.random(shape) < noise, random.integers(truth.max() + 2, size=shape), truth)

    return make


@pytest.fixture(scope="session")
def blobs(noisy_draws):
    """A fit of three far clusters, of 30, 20 and 10 rows, with its classes and its table."""
    truth = np.repeat([0, 1, 2], [30, 20, 10])
    x = np.array([(0, 0), (8, 0), (0, 8)])[truth] + np.random.default_rng(1).normal(size=(60, 2))
    table = pd.DataFrame(x, columns=["a", "b"]).assign(kind=np.array(["p", "q", "r"])[truth])
    return rwf.from_labels(noisy_draws(truth, 70, 0.05), table), truth, table


@pytest.fixture(scope="session")
def awkward(noisy_draws):
    """A fit whose columns and rows have names that a page, a plot, a terminal or a spreadsheet might act on."""
    truth = np.arange(10) % 2
    names = [*AWKWARD, "\x1b[2Jwiped", "@SUM(A1)", "+cmd", "a;=2", "-5"]
    x = 6.0 * truth[:, None] + np.random.default_rng(2).normal(size=(10, 5))
    table = pd.DataFrame(x, names, AWKWARD)
    return rwf.from_labels(noisy_draws(truth, 80, 0.1), table), table


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs `rwf` in this process, and gives its status and what it wrote."""

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["rwf", *map(str, words)])
        monkeypatch.setattr("warnings.showwarning", None)  # the command replaces it
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code or 0, *capsys.readouterr()

    return call
