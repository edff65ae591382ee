"""Data, short ways to run the lasso, and its answers by scikit-learn and NumPy."""

import json

import numpy as np
from sklearn.linear_model import Lasso

import rwf
from rwf_kernels import random
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu.weights import fill_weights

SEED = 7
DISTRIBUTIONS = {"exponential": random.EXPONENTIAL, "gamma": random.GAMMA, "bootstrap": random.BOOTSTRAP}


def regression(rows=60, columns=8, seed=0):
    """Correlated columns in unlike units, of which the first three matter."""
    rng = np.random.default_rng(seed)
    plain = rng.normal(size=(rows, columns)) + 0.7 * rng.normal(size=(rows, 1))
    y = 5 + plain[:, :3] @ [2.0, -1.5, 1.0] + rng.normal(size=rows)
    return (plain + rng.normal(size=columns)) * rng.uniform(0.2, 5, columns), y


def run(x, y, penalty=None, draws=6, **settings):
    settings = {"seed": SEED, "threads": 1, "prior": {"penalty": penalty}} | settings
    return rwf.run(np.c_[x, y], method="lasso", target=f"c{x.shape[1] + 1}", draws=draws, **settings)


def draws_of(fit):
    """The coefficients and the intercepts."""
    return fit["posterior"]["coefficients"].values[0], fit["posterior"]["intercept"].values[0]


def penalty_of(fit):
    return json.loads(fit.attrs["config"])["prior"]["penalty"]


def notes_of(fit):
    return " ".join(fit.attrs["notes"])


def random_weights(count, draw, purpose=random.WEIGHTS, distribution="exponential", shape=1.0):
    weights, stream = np.empty(count), random.Substream(SEED, 0, draw, purpose)
    compile_kernel(fill_weights)(stream, DISTRIBUTIONS[distribution], shape, np.ones(count), np.empty(count), weights)
    return weights


def penalty_weights(kind, columns, draw):
    if kind == "none":
        return np.ones(columns)
    return np.resize(random_weights(1 if kind == "common" else columns, draw, random.RATE), columns)


def sklearn_lasso(x, y, weights, penalty, factors=1.0, spread=None):
    """A penalty weight is the same as dividing its column by it."""
    scale = (x.std(axis=0, ddof=1) if spread is None else spread) * factors
    model = Lasso(penalty / (2 * weights.sum()), tol=1e-14, max_iter=10**6).fit(x / scale, y, sample_weight=weights)
    return model.coef_ / scale, model.intercept_


def least_squares(x, y, weights, selected=slice(None)):
    root, coefficients = np.sqrt(weights), np.zeros(x.shape[1])
    solution = np.linalg.lstsq(np.c_[np.ones(len(x)), x[:, selected]] * root[:, None], y * root)[0]
    coefficients[selected] = solution[1:]
    return coefficients, solution[0]


def violation(x, y, weights, penalties, coefficients, intercept):
    """The worst breach of the optimality conditions, on standardised columns and for a unit of weight."""
    pull, spread = 2 * weights * (y - intercept - x @ coefficients), x.std(axis=0, ddof=1)
    gradient = (x - x.mean(axis=0)).T @ pull / np.where(spread > 0, spread, 1)
    violations = np.where(
        coefficients, np.abs(gradient - penalties * np.sign(coefficients)), np.abs(gradient) - penalties
    )
    return max(violations.max(), abs(pull.sum())) / weights.sum()
