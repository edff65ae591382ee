"""Checks of a loss in the engines: what the compiled kernels make of it, against its definition."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from rwf.api.running import run
from rwf.engines.partition.forms import Form, form_of
from rwf.engines.partition.samplers import Costs
from rwf.engines.partition.solutions import Solver
from rwf.errors import RwfWarning
from rwf.execution.threads import Threads
from rwf.plugin import Array, BregmanLoss, Loss, MarginalLoss, PairwiseLoss, RegressionLoss
from rwf.plugin.priors import Exactly
from rwf.plugin.registry import check_contract
from rwf.summary.geometry import model_of
from rwf.testing import functions
from rwf.testing.objectives import partition_loss
from rwf.testing.trial import example_rows, require, require_close
from rwf_kernels.cpu.partition import new_partition
from rwf_kernels.cpu.prices import price_all

_CLUSTERS, _SWEEPS = 3, 4


def check_loss(loss: Loss, rows: Any = None, seed: int = 0) -> None:
    """Check a loss's functions, its declarations, its move costs and that no sweep raises its objective.

    `rows` are a dozen or two that suit it. By default they are drawn from its domain.
    """
    check_contract("loss", type(loss))
    if isinstance(loss, RegressionLoss):  # its shape fixes the formula, so its contract is all there is to check
        return
    rng = np.random.default_rng(seed)
    rows = example_rows(loss, rng) if rows is None else np.asarray(rows, dtype=float)
    if isinstance(loss, BregmanLoss):
        functions.check_gradient(loss, rng)
    if isinstance(loss, PairwiseLoss) and not loss.takes_matrix:
        functions.check_dissimilarity(loss, loss.transform(rows))
    if isinstance(loss, BregmanLoss | PairwiseLoss):
        functions.check_declarations(loss, loss.transform(rows))
    with warnings.catch_warnings(action="ignore", category=RwfWarning):
        fit = run(rows, loss=loss, prior=Exactly(clusters=_CLUSTERS), engine="optimize", seed=seed, threads=1)
    model, labels = model_of(fit), fit["posterior"].dataset["labels"].values[0, 0]
    if isinstance(model.loss, MarginalLoss):
        functions.check_predictive(model.loss, model.x)
    stored, defined = fit["sample_stats"]["objective"].item(), partition_loss(model.loss, model.x, labels)
    require_close(loss, stored, defined, "the objective that the optimiser reports is not that of its partition")
    if isinstance(model.loss, MarginalLoss):
        return
    weights, labels = rng.exponential(size=len(rows)) + 0.05, rng.permutation(len(rows)) % _CLUSTERS
    with Threads(1) as threads:
        form = form_of(model.loss, model.x, threads, np.inf, lambda row, column: f"row {row}, column {column}")
        if form.collapsed().shape != "scaled_collapsed":  # there the covariance lags, so a price is only a bound
            _check_move_costs(model.loss, model.x, form.collapsed(), labels, weights)
        for moving in (form, form.collapsed()):
            _check_descent(model.loss, model.x, Solver(moving, weights, threads.stop), labels)


def _check_move_costs(loss: Loss, x: Array, form: Form, labels: Array, weights: Array) -> None:
    part, prices = new_partition(len(x), _CLUSTERS + 1, np.zeros(1, np.uint8)), np.empty((len(x), _CLUSTERS + 1))
    part.labels[:], part.weights[:] = labels, weights
    state, prior = form.module.new_state(form.model, _CLUSTERS + 1), _any_count(len(x), 0.0).for_kernel
    form.kernel(price_all)(form.model, state, part, prior, prices)
    moved = [
        [
            partition_loss(loss, x, np.where(np.arange(len(x)) == row, to, labels), weights)
            for to in range(_CLUSTERS + 1)
        ]
        for row in range(len(x))
    ]
    changes = np.array(moved) - partition_loss(loss, x, labels, weights)
    require_close(loss, prices, changes, "the cost of a move is not the change in the loss", 1e-6)


def _check_descent(loss: Loss, x: Array, solver: Solver, labels: Array) -> None:
    before = partition_loss(loss, x, labels, solver.weights)
    penalty = abs(before) / len(x)
    before += penalty * _CLUSTERS
    for sweeps in range(1, _SWEEPS + 1):
        fit = replace(solver, max_sweeps=sweeps).from_labels(labels, _any_count(len(x), penalty))
        after = partition_loss(loss, x, fit.labels, solver.weights) + penalty * fit.clusters
        require_close(loss, fit.objective, after, "the objective that a sweep reports is not that of its partition")
        rise = f"sweep {sweeps} raises the objective from {before:.9g} to {after:.9g}."
        require(loss, after <= before + 1e-9 * abs(before), rise)
        before = after


def _any_count(rows: int, penalty: float) -> Costs:
    return Costs(penalty * np.arange(rows + 1.0), np.zeros(rows + 1))
