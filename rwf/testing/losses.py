"""Checks of a loss in the engines: what the compiled kernels make of it, against its definition."""

import warnings
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from rwf.api.running import run
from rwf.engines.partition.forms import KernelForm
from rwf.engines.partition.samplers import Costs
from rwf.engines.partition.shapes import SHAPES
from rwf.engines.partition.solutions import Solver
from rwf.errors import PluginError, RwfWarning
from rwf.execution.threads import Threads
from rwf.plugin import Array, Loss
from rwf.plugin.priors import Exactly
from rwf.plugin.registry import check_contract
from rwf.summary.geometry import model_of
from rwf.testing.shapes import definition_of, partition_loss
from rwf.testing.trial import example_rows, require, require_close
from rwf_kernels.cpu.partition import new_partition
from rwf_kernels.cpu.prices import price_all

_CLUSTERS, _SWEEPS = 3, 4


def check_loss(loss: Loss, rows: Any = None, seed: int = 0) -> None:
    """Check a loss's functions, its declarations, its move costs and that no sweep raises its objective.

    `rows` are a dozen or two that suit it. By default they are drawn from its domain.
    """
    check_contract("loss", type(loss))
    if not (definition := definition_of(loss)):
        return
    rng = np.random.default_rng(seed)
    rows = example_rows(loss, rng) if rows is None else np.asarray(rows, dtype=float)

    @cache
    def best_fit() -> Any:
        with warnings.catch_warnings(action="ignore", category=RwfWarning):
            try:
                return run(rows, loss=loss, prior=Exactly(clusters=_CLUSTERS), engine="optimize", seed=seed, threads=1)
            except PluginError as error:
                raise AssertionError(f"The loss {loss.name!r} fails: {error}") from None

    resolved = loss if type(loss).resolve is Loss.resolve else model_of(best_fit()).loss
    definition.check(resolved, resolved.transform(rows), rng)
    if loss.shape in SHAPES and loss.compiled:  # the other shapes make their own declarations
        _check_declarations(resolved, resolved.transform(rows))
    fit = best_fit()
    model, labels = model_of(fit), fit["posterior"].dataset["labels"].values[0, 0]
    stored, defined = fit["sample_stats"]["objective"].item(), partition_loss(model.loss, model.x, labels)
    require_close(loss, stored, defined, "the objective that the optimiser reports is not that of its partition")
    if loss.shape not in SHAPES:
        return
    weights, labels = rng.exponential(size=len(rows)) + 0.05, rng.permutation(len(rows)) % _CLUSTERS
    with Threads(1) as threads:
        form = SHAPES[loss.shape].form(
            model.loss, model.x, threads, np.inf, lambda row, column: f"row {row}, column {column}"
        )
        if form.covariance in (None, "per-cluster"):  # a shared covariance lags, so there a price is only a bound
            _check_move_costs(model.loss, model.x, form.collapsed(), labels, weights)
        for moving in (form, form.collapsed()):
            _check_descent(model.loss, model.x, Solver(moving, weights, threads.stop), labels)


def _check_declarations(loss: Loss, x: Array) -> None:
    if loss.shift_invariant:
        labels = np.arange(len(x)) % 3
        shifted, as_given = (partition_loss(loss, rows, labels) for rows in (x + 1.5, x))
        require_close(loss, shifted, as_given, "it declares shift_invariant, but a shift changes the loss")
    if loss.metric:
        for triple in combinations(x[:8], 3):
            sides = sorted(_root_loss(loss, a, b) for a, b in combinations(triple, 2))
            fault = "it declares metric, but the root of the loss breaks the triangle inequality."
            require(loss, sides[2] <= (sides[0] + sides[1]) * (1 + 1e-9), fault)


def _root_loss(loss: Loss, a: Array, b: Array) -> float:
    return float(np.sqrt(max(partition_loss(loss, np.stack([a, b]), np.zeros(2, int)), 0.0)))


def _check_move_costs(loss: Loss, x: Array, form: KernelForm, labels: Array, weights: Array) -> None:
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
