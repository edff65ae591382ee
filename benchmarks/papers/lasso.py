"""Section 2.4.1 of Ng (2022): random weighting and the residual bootstrap against the Bayesian lasso.

The thesis takes 500 data sets of each of its eight settings. Here, as there, each method makes 1,000 draws.
"""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import rwf

RELEVANT, FOLDS = 6, 4
"""The author's script cross-validates in 4 folds."""
METHODS: dict[str, dict[str, Any]] = {
    # The thesis's Jeffreys prior on the penalty leaves the posterior improper. This one is near it, and proper.
    "Bayesian": {"method": "bayesian-lasso", "prior": {"penalty_prior": [0.01, 0.01]}, "engine": {"burn_in": 2000}},
    "RW1": {"engine": {"penalty_weights": "none"}},
    "RW2": {"engine": {"penalty_weights": "common"}},
    "RW3": {"engine": {"penalty_weights": "independent"}},
    "RB": {"engine": {"name": "residual-bootstrap"}},
}
TITLES = tuple(METHODS)
TABLE_2_2 = {
    "Bayesian": (0.908, 0.166, 0.040),
    "RW1": (0.878, 0.156, 0.016),
    "RW2": (0.879, 0.157, 0.097),
    "RW3": (0.895, 0.163, 0.100),
    "RB": (0.502, 0.158, 0.023),
}
"""Means of its columns: the coverage and width of the six true coefficients, and the width of the first four zeros."""
SHOWN = {
    "area": ("area from the Bayesian lasso", 4),
    "coverage": ("coverage", 2),
    "false": ("a zero is selected", 2),
    "test": ("squared test error", 2),
}


class Setting(NamedTuple):
    rows: int
    columns: int = 10
    skewed: bool = False
    confounded: bool = False
    """The irrelevant columns are correlated with the others, against the irrepresentable condition."""

    @property
    def truth(self) -> np.ndarray:
        return np.r_[0.75 + 0.25 * np.arange(1, RELEVANT + 1), np.zeros(self.columns - RELEVANT)]

    def table(self, rng: np.random.Generator) -> pd.DataFrame:
        places, covariance = np.arange(RELEVANT), np.full((self.columns, self.columns), 0.5 * self.confounded)
        covariance[:RELEVANT, :RELEVANT] = 0.4 if self.confounded else 0.3 ** np.abs(places[:, None] - places)
        np.fill_diagonal(covariance, 1.0)
        x = rng.normal(size=(self.rows, self.columns)) @ np.linalg.cholesky(covariance).T
        errors = rng.chisquare(2, self.rows) - 2 if self.skewed else rng.normal(size=self.rows)
        return pd.DataFrame(x).add_prefix("x").assign(y=x @ self.truth + errors)


KINDS: list[dict[str, Any]] = [{}, {"skewed": True}, {"confounded": True}, {"columns": 50}]
SETTINGS = dict(enumerate((Setting(rows, **kind) for kind in KINDS for rows in (100, 500)), 1))


def measure(setting: Setting, methods: Sequence[str], data_sets: int) -> pd.DataFrame:
    """For each method, means over the data sets. Areas are from the first method."""
    records = []
    for seed in range(data_sets):
        rng = np.random.default_rng(seed)
        table, test, benchmark, chosen = setting.table(rng), setting.table(rng), None, None
        for name in methods:
            settings = {"method": "lasso", "prior": chosen if "RW" in name else None} | METHODS[name]
            settings["engine"] = settings["engine"] | {"folds": FOLDS}
            fit = rwf.run(table, target="y", chains=1, seed=seed, threads=1, **settings)
            if "RW" in name:  # all kinds of weights would cross-validate to the same penalty
                chosen = json.loads(fit.attrs["config"])["prior"]
            benchmark = fit if benchmark is None else benchmark
            found, draws = rwf.compare(fit, benchmark, held_out=test), fit["posterior"]["coefficients"].values[0]
            lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
            records.append(
                {
                    "method": name,
                    "area": found["mean_coefficient_area"].item(),
                    "coverage": ((lower <= setting.truth) & (upper >= setting.truth))[:RELEVANT].mean(),
                    "width": (upper - lower)[:RELEVANT].mean(),
                    "zero_width": (upper - lower)[RELEVANT:10].mean(),
                    "false": (draws[:, RELEVANT:] != 0).mean(),
                    "test": found["held_out_squared_error"].values[0],
                }
            )
    return pd.DataFrame(records).groupby("method", sort=False).mean()


def figures(full: bool) -> Iterator[tuple[str, ...]]:
    for number, setting in SETTINGS.items():
        data_sets = 500 if full else 60 if number == 8 else 25
        found = measure(setting, TITLES, data_sets)
        for name, (title, decimals) in SHOWN.items():
            yield f"Setting {number} ({data_sets} data sets): {title}", *(f"{own:.{decimals}f}" for own in found[name])
    for place, name in enumerate(("coverage", "width", "zero_width")):
        cells = (f"{found.loc[method, name]:.3f} ({theirs[place]:.3f})" for method, theirs in TABLE_2_2.items())
        yield f"Setting 8: {name.replace('zero_width', 'width at a zero')} (Table 2.2)", *cells
