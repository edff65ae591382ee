"""Prior mass as imagined rows (Ng and Newton's supplement, equation 4.4).

Beside the real rows, each of T imagined ones gets a Gamma(α / T) weight. Scaled to a sum of 1, all the weights are
Dirichlet(1, …, 1, α / T, …, α / T).
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from rwf.data import Table
from rwf.engines.base import PREPARATION
from rwf.engines.partition.context import RunContext
from rwf.engines.partition.samplers import Costs, Optimizer
from rwf.engines.partition.solutions import Solver
from rwf.engines.weights import RowWeights
from rwf.errors import InputError, counted
from rwf.execution.batches import Draws
from rwf.plugin import Array, Prior
from rwf_kernels.cpu.results import Results

_NEGLIGIBLE = 1e-3
"""An imagined row of less weight than this share of a real one's sits the draw out, or it would count in a size."""


@dataclass(frozen=True, kw_only=True)
class _Weights(RowWeights):
    imagined: int
    mass: float
    unit: float
    """The mean fixed weight of a real row."""

    def of_draw(self, draw: int, chain: int = 0) -> Array:
        rng = np.random.Generator(np.random.Philox(key=self.seed, counter=[0, 1, draw, chain]))
        shares = rng.standard_gamma(self.mass / self.imagined, self.imagined)
        return np.append(super().of_draw(draw, chain), self.unit * np.where(shares < _NEGLIGIBLE, 0.0, shares))


@dataclass(frozen=True, kw_only=True)
class _Imagining(Optimizer):
    real: int

    def collect(self, results: Results) -> Draws:
        """Clusters are numbered by their first rows, so those of imagined rows alone come last, and are cut off."""
        labels = results.labels[:, : self.real]
        return super().collect(results._replace(labels=labels, n_clusters=labels.max(axis=1) + 1))


def with_prior_mass(
    context: RunContext, sampler: Optimizer, prior: Prior, weights: RowWeights, mass: float, guess: int | Array
) -> Optimizer:
    """`guess` is the imagined rows in the user's units, or how many to make up."""
    job, real = context.job, len(context.x)
    if context.loss.needs().matrix:
        raise InputError("A matrix of dissimilarities has no place for imagined rows. Leave out engine.prior_mass.")
    imagined = job.model.see(_imagined(job.table, job.model.weights, guess, job.seed))
    form, rows = context.form_of(np.vstack([context.x, imagined])), real + len(imagined)
    fixed = np.append(job.model.weights, np.zeros(len(imagined)))
    solver = Solver(form, fixed, job.threads.stop, 1)

    def extended(labels: Array) -> Array:
        """A sweep gives each row of no weight its nearest cluster."""
        costs = Costs.exactly(int(labels.max()) + 1, np.zeros(rows + 1))
        return solver.from_labels(np.pad(labels, (0, len(imagined))), costs).labels

    kept = {field.name: getattr(sampler, field.name) for field in fields(sampler) if field.init}
    return replace(
        _Imagining(**kept, real=real),
        form=form,
        costs=context.costs_of(prior, rows),
        weights=fixed,
        starts=np.array(job.threads.map(extended, sampler.starts), np.int32).reshape(-1, rows),
        distribution=Optimizer.distribution,
        given=_Weights(**vars(weights), imagined=len(imagined), mass=mass, unit=context.weight),
    )


def _imagined(table: Table, weights: Array, guess: int | Array, seed: int) -> Table:
    """Made-up rows take each value from another real row, so they have the columns' margins and no joint clusters."""
    columns = len(table.columns)
    if isinstance(guess, int):
        picks = np.random.default_rng([seed, PREPARATION]).choice(
            table.rows, (guess, columns), p=weights / weights.sum()
        )
        guess = table.values[picks, np.arange(columns)]
    elif guess.shape[1] != columns:
        raise InputError(f"Each of engine.imagined_rows needs {counted(columns, 'value')}, one for each column in use.")
    names = np.full(len(guess), "imagined", object)
    return Table(
        guess, table.columns, np.ones(len(guess), bool), np.empty((0, columns)), table.columns, row_names=names
    )
