"""Why the Bayesian lasso's interval at a zero is narrower here than in Table 2.2 of Ng (2022): the priors differ.

The thesis describes a uniform prior on the number of selected columns, which is rwf's. Its script calls `blasso` of
the R package monomvn with the defaults, under which every *set* of columns is equally likely. A plain Metropolis
sampler, which shares no code with rwf, is run under each prior on the same tables.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from papers.lasso import METHODS, RELEVANT, SETTINGS, TABLE_2_2

import rwf

TITLES = ("Coverage", "Width", "Width at a zero", "A zero is selected")
SETTING = SETTINGS[8]
BURN_IN, DRAWS = 200, 1000


class Priors(NamedTuple):
    uniform_on_sets: bool
    """Otherwise on their sizes."""
    penalty_shape: float
    penalty_rate: float


DESCRIBED = Priors(False, *METHODS["Bayesian"]["prior"]["penalty_prior"])
MONOMVN = Priors(True, 4.0, 0.0)
"""Its λ² is Gamma(2, 0.1) for columns of length 1. Here λ is then under 0.1, where that density is as λ³."""


def metropolis(tables: list[pd.DataFrame], priors: Priors, rng: np.random.Generator) -> np.ndarray:
    """(table, draw, column). One chain for each table, all advanced together."""
    values = np.array([table - table.mean() for table in tables])
    spread = values[..., :-1].std(axis=1, ddof=1)
    x, y = values[..., :-1] / spread[:, None], values[..., -1]
    (chains, rows, columns), gram, cross = x.shape, x.mT @ x, np.einsum("tr,trc->tc", y, x)
    beta, noise, draws = np.linalg.solve(gram, cross[..., None])[..., 0], np.ones(chains), []
    for _ in range(BURN_IN + DRAWS):
        count, size = np.count_nonzero(beta, axis=1), np.abs(beta).sum(axis=1)
        penalty = rng.gamma(priors.penalty_shape + count) / (priors.penalty_rate + size / noise)
        squares = (y * y).sum(axis=1) + (beta * ((gram @ beta[..., None])[..., 0] - 2 * cross)).sum(axis=1)
        # σ is proposed from the density that lacks exp(−penalty·size/σ), so that factor alone decides.
        proposed = np.sqrt(squares / rng.chisquare(rows - 1 + count))
        noise = np.where(rng.exponential(size=chains) > penalty * size * (1 / proposed - 1 / noise), proposed, noise)
        error = noise / np.sqrt(rows - 1)
        for column in range(columns):
            old = beta[:, column].copy()
            best = old + (cross[:, column] - (gram[:, column] * beta).sum(axis=1)) / (rows - 1)
            others = np.count_nonzero(beta, axis=1) - (old != 0)
            odds = 1.0 if priors.uniform_on_sets else (others + 1) / (columns - others)
            # The proposal is 0 or normal about the best value. Posterior over proposal, as a multiple of that at 0:
            new = np.where(rng.random(chains) < 0.5, 0.0, rng.normal(best, error))
            slab = np.log(odds * penalty / (2 * noise) * error * np.sqrt(2 * np.pi)) + (best / error) ** 2 / 2
            before, after = (np.where(value == 0, 0.0, slab - penalty * np.abs(value) / noise) for value in (old, new))
            beta[:, column] = np.where(rng.exponential(size=chains) > before - after, new, old)
        draws.append(beta / spread)
    return np.stack(draws[BURN_IN:], axis=1)


def by_rwf(tables: list[pd.DataFrame]) -> np.ndarray:
    settings = METHODS["Bayesian"] | {"target": "y", "chains": 1, "draws": DRAWS, "threads": 1}
    fits = (rwf.run(table, seed=seed, **settings) for seed, table in enumerate(tables))
    return np.array([fit["posterior"]["coefficients"].values[0] for fit in fits])


def scores(draws: np.ndarray) -> tuple[float, ...]:
    """Those of `TITLES`. The width at a zero is a mean over all the zeros."""
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=1)
    covered, width = (lower <= SETTING.truth) & (upper >= SETTING.truth), upper - lower
    parts = covered[:, :RELEVANT], width[:, :RELEVANT], width[:, RELEVANT:], draws[..., RELEVANT:] != 0
    return tuple(float(part.mean()) for part in parts)


def tables_of(count: int) -> list[pd.DataFrame]:
    return [SETTING.table(np.random.default_rng(seed)) for seed in range(count)]


def figures(full: bool) -> Iterator[tuple[str, ...]]:
    tables, rng = tables_of(500 if full else 60), np.random.default_rng(0)
    yield "`bayesian-lasso`", *(f"{score:.3f}" for score in scores(by_rwf(tables)))
    for title, priors in {
        "Plain sampler, the same priors": DESCRIBED,
        "Plain sampler, all sets equally likely": DESCRIBED._replace(uniform_on_sets=True),
        "Plain sampler, with monomvn's prior on the penalty too": MONOMVN,
    }.items():
        yield title, *(f"{score:.3f}" for score in scores(metropolis(tables, priors, rng)))
    yield "Table 2.2", *(f"{score:.3f}" for score in TABLE_2_2["Bayesian"]), ""
