"""A regression in the solver's units, and the way back to the user's."""

from dataclasses import dataclass

import numpy as np

from rwf.data.table import Table
from rwf.engines.base import Job
from rwf.engines.model import mean_and_spread
from rwf.errors import InputError
from rwf.execution.batches import Draws, Halted
from rwf.limits import require_memory
from rwf.plugin import Array, Loss, Prior
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu.lanes import padded
from rwf_kernels.cpu.lasso import draws as kernel
from rwf_kernels.cpu.lasso.solver import FEWEST_ADMITTED

_LARGEST = 1e305
_MEDIAN_ROWS = 1000


@dataclass(frozen=True)
class Units:
    """The solver sees `(value - offset) / scale`, and weights of at most 1, so that no square overflows."""

    offsets: Array
    scales: Array
    target_offset: float
    target_scale: float
    weight: float

    @property
    def penalty(self) -> float:
        """The solver's penalty of 1, as the user would write it."""
        return self.weight * self.target_scale

    def in_users_units(self, coefficients: Array, intercept: Array, objective: Array) -> Draws:
        coefficients = coefficients * (self.target_scale / self.scales)
        # Not a matrix product, whose rounding depends on the size of the batch.
        shift = (coefficients * self.offsets).sum(axis=1)
        return {
            "coefficients": coefficients,
            "intercept": intercept * self.target_scale + self.target_offset - shift,
            "objective": objective * (self.penalty * self.target_scale),
        }

    def draws_of(self, results: kernel.PathFits) -> Draws:
        """Of the first penalty."""
        *fit, sweeps, converged = (values[:, 0] for values in results)
        return self.in_users_units(*fit) | {"sweeps": sweeps, "converged": converged}


def is_least_squares(loss: type[Loss], prior: type[Prior], formula: str) -> bool:
    """The solvers call no code of a plugin's, so each class must itself declare that it is the formula they solve."""
    return vars(loss).get("formula") == "Σ residual²" and vars(prior).get("formula") == formula


def standardize(job: Job) -> tuple[kernel.LassoData, Units]:
    """Columns are scaled by their sample standard deviation. The target's scale is undone in the penalty."""
    table, weights, threads = job.table, job.model.weights, job.threads.slots
    for flag in ("clusters", "reference"):
        if getattr(job.config.run, flag) is not None:
            raise InputError(f"A regression has no clusters. Leave out --{flag}; prior.penalty sets the sparsity.")
    assert table.target is not None
    rows, count = table.values.shape
    size = 8 * (3 * rows * count + 2 * threads * kernel.most_members(rows, count) ** 2)
    require_memory(size, f"The lasso on {rows:,} rows and {count:,} columns", "Use fewer columns or threads.")
    offsets, scales = _place_and_scale(table.values, weights)
    target_offset, target_scale = map(np.ndarray.item, _place_and_scale(table.target[:, None], weights))
    units = Units(offsets, scales, target_offset, target_scale, float(weights.max()))
    _require_representable(units, table)
    columns, target = kernel.aligned_zeros(count, padded(rows)), kernel.aligned_zeros(padded(rows))
    np.subtract(table.values.T, offsets[:, None], out=columns[:, :rows])
    columns /= scales[:, None]
    target[:rows] = (table.target - target_offset) / target_scale
    nothing = np.zeros(0, np.int64)
    return kernel.LassoData(columns, target, weights / units.weight, np.zeros(count), nothing, np.zeros(0)), units


def _place_and_scale(values: Array, weights: Array) -> tuple[Array, Array]:
    """Each fit centres its columns anew. A median as the offset keeps the other rows' digits beside an outlier."""
    with np.errstate(over="ignore", invalid="ignore"):
        spread = mean_and_spread(values)[1]
    counted = np.flatnonzero(weights)
    some = values[counted[:: 1 + len(counted) // _MEDIAN_ROWS]]
    return np.partition(some, len(some) // 2, axis=0)[len(some) // 2], np.where(spread == 0, 1.0, spread)


def _require_representable(units: Units, table: Table) -> None:
    squares = units.penalty * units.target_scale * table.rows
    if not (squares < _LARGEST and units.penalty > 1 / _LARGEST):
        raise InputError(
            "The target's weighted sum of squares is outside the range of floating-point numbers. "
            "Give the target, or the row weights, in other units."
        )
    with np.errstate(over="ignore"):
        ratios = units.target_scale / units.scales
    if not (inside := (ratios < _LARGEST) & (ratios > 1 / _LARGEST)).all():
        raise InputError(
            f"The coefficient of column {table.columns[int(np.argmin(inside))]!r} is outside the range of "
            "floating-point numbers. Give the column, or the target, in other units."
        )


def fit(
    problem: kernel.LassoData,
    penalties: Array,
    refit: bool,
    stop: Array,
    randomness: kernel.Randomness | None = None,
    draws: range = range(1),
    penalty_weights: Array | float = 1.0,
) -> kernel.PathFits:
    """Without `randomness`, the one path of fits under the fixed weights."""
    shape = len(problem.fixed), len(problem.columns)
    results = kernel.new_results(len(draws), len(penalties), shape[1])
    room = kernel.new_solver(*shape), kernel.new_scratch(*shape)
    room[1].penalty_weights[: shape[1]] = penalty_weights
    settings = randomness or kernel.Randomness(), draws.start, np.minimum(penalties, _LARGEST), refit
    compile_kernel(kernel.fit_draws)(problem, *settings, *room, results, stop)
    if stop[0]:
        raise Halted
    return results


def residuals_of(problem: kernel.LassoData, coefficients: Array, intercept: float) -> Array:
    """Summed column by column, so that no digit depends on the threads of a linear algebra library."""
    residuals: Array = problem.target - intercept
    for column in np.flatnonzero(coefficients):
        residuals -= coefficients[column] * problem.columns[column]
    return residuals[: len(problem.fixed)]


def gradient_of(problem: kernel.LassoData, residuals: Array) -> Array:
    """For each column, the penalty below which it would be selected beside the fit that left these residuals."""
    pull: Array = np.einsum("cr,r->c", problem.columns[:, : len(residuals)], problem.fixed * residuals)
    return 2 * np.abs(pull)


def warmed(problem: kernel.LassoData, penalty: float, stop: Array) -> kernel.LassoData:
    """Starting from its own one-step fit, with the columns that came nearest to selection at hand."""
    best = fit(problem, np.array([penalty]), False, stop)
    start = best.coefficients[0, 0]
    gradient = gradient_of(problem, residuals_of(problem, start, best.intercept[0, 0]))
    ranked = np.argsort(np.where(start != 0, -np.inf, -gradient), kind="stable")
    return problem._replace(start=start, likely=ranked[: np.count_nonzero(start) + FEWEST_ADMITTED])


def resampling_residuals(problem: kernel.LassoData, penalty: float, refit: bool, stop: Array) -> kernel.LassoData:
    """The residual bootstrap of Knight and Fu (2000). A row's variance is taken to be the inverse of its weight."""
    best = fit(problem, np.array([penalty]), refit, stop)
    residuals = residuals_of(problem, best.coefficients[0, 0], best.intercept[0, 0])
    fitted = problem.target.copy()
    fitted[: len(residuals)] -= residuals
    pool = (residuals * np.sqrt(problem.fixed))[problem.fixed > 0]
    return problem._replace(target=fitted, residuals=pool - pool.mean())
