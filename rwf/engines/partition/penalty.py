"""Calibrating a partition prior's penalty: to a mean number of clusters, or to known classes."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rwf.engines.annotations import numbered
from rwf.engines.calibration import penalty_for_count, penalty_for_score
from rwf.engines.partition.context import RunContext
from rwf.engines.partition.samplers import Costs, PartitionSampler, joined
from rwf.engines.partition.solutions import Solution
from rwf.errors import InputError
from rwf.execution.batches import Batch, Draws
from rwf.numerics.partitions import adjusted_rand
from rwf.plugin import Array, Prior

SLACK = 0.25
"""How far above the pilot's K the mean is set, so that a doubtful row can stand alone now and then."""


def trial_draws(
    context: RunContext, sampler: PartitionSampler, prior: Prior, penalty: float, batches: list[Batch]
) -> Draws:
    trial = replace(sampler, costs=context.costs_of(prior.replace(penalty=penalty)), bare=True)
    threads = context.job.threads
    return joined(threads.map(lambda batch: trial.draw(batch, threads.stop), batches))


def calibrate_to_count(
    context: RunContext, draws_at: Callable[[float], Draws], target: float, guess: float, unit: float, tolerance: float
) -> float:
    context.job.threads.progress.stage("Calibrating the penalty")
    penalty, reached = penalty_for_count(
        lambda penalty: float(draws_at(penalty)["n_clusters"].mean()), target, guess, tolerance, unit, -10 * unit
    )
    missed = abs(reached - target) > max(0.5, 0.05 * target)
    outcome = f"the nearest to the {target:g} sought" if missed else f"near the {target:g} sought"
    context.notes.append(f"Calibrated the penalty to {penalty:.4g}, for a mean of {reached:.4g} clusters, {outcome}.")
    return penalty


def calibrate_to_classes(
    context: RunContext, draws_at: Callable[[float], Draws], classes: Array, guess: float
) -> float:
    from sklearn.metrics import normalized_mutual_info_score

    score, measure = {
        "ari": (adjusted_rand, "adjusted Rand index"),
        "nmi": (normalized_mutual_info_score, "normalised mutual information"),
    }[context.job.config.run.agreement]
    context.job.threads.progress.stage("Calibrating the penalty")
    known = classes >= 0

    def agreement(penalty: float) -> float:
        return float(np.mean([score(classes[known], draw[known]) for draw in draws_at(penalty)["labels"]]))

    penalty, reached = penalty_for_score(agreement, guess)
    context.notes.append(
        f"Calibrated the penalty to {penalty:.4g}, for a mean {measure} of {reached:.3f} with the reference."
    )
    return penalty


def reference_classes(context: RunContext, prior: Prior) -> Array | None:
    """Each row's class as a number, or −1 where it is unknown."""
    reference, table = context.job.config.run.reference, context.job.table
    if reference is None:
        if context.job.config.run.agreement != "ari":
            raise InputError("run.agreement is measured against known classes. Name their column with --reference.")
        return None
    if not prior.needs_calibration or context.clusters:
        raise InputError(
            "--reference calibrates the prior's penalty. Use a prior that has one, such as crp, and leave out "
            "--clusters, prior.penalty and prior.concentration."
        )
    return numbered(table, reference, "reference")


def penalty_for_births(context: RunContext, start: Solution, costs: Costs, births: float) -> float:
    """The penalty at which exponential weights would make so many rows of `start` found a cluster, on average.

    `costs` are those of a penalty of 0. A row does so when its weighted loss passes the penalty, the loss of standing
    alone and the reward that it gives up.
    """
    sizes, weights = np.bincount(start.labels)[start.labels], context.job.model.weights
    losses, lone_losses = _row_losses(context, start)
    movable = (sizes > 1) & (losses * weights > 0)
    if not movable.any():
        return context.row_loss
    hurdles = (lone_losses + costs.size[1] - costs.for_kernel.join[sizes - 1])[movable]
    losses = (losses * weights)[movable]
    if len(losses) > 50_000:  # only the likeliest rows matter
        likeliest = np.argpartition(losses * math.log(len(losses)) - hurdles, -50_000)[-50_000:]
        losses, hurdles = losses[likeliest], hurdles[likeliest]
    low, high = 0.0, float(losses.max()) * math.log(2 * len(losses) / births)
    for _ in range(30):
        middle = (low + high) / 2
        expected = np.exp(-np.maximum(middle + hurdles, 0.0) / losses).sum()
        low, high = (middle, high) if expected > births else (low, middle)
    return max(high, 1e-3 * context.row_loss)


def _row_losses(context: RunContext, start: Solution) -> tuple[Array, Array]:
    """At each row's own centre, and alone. Where the loss is not quadratic, a generous mean stands in."""
    form, x = context.form, context.form.model.x
    if form.sweeper != "quadratic":
        return np.full(len(x), 2 * context.row_loss), np.zeros(len(x))
    assert start.centers is not None
    centers = start.centers - form.origin
    centers = (
        np.linalg.solve(np.transpose(form.basis), centers.T).T if np.ndim(form.basis) == 2 else centers / form.basis
    )
    residuals = x - centers[start.labels]
    squares = np.einsum("ij,ij->i", residuals, residuals), form.model.strength * np.einsum("ij,ij->i", x, x)
    return form.model.scale * squares[0], form.model.scale * squares[1] / (
        1 + form.model.strength / (4 * context.weight)
    )
