"""A run on its way to resolved settings. Each costly step is taken once, and only if something asks for it."""

from functools import cached_property

import numpy as np
import xarray as xr

from rwf.engines.base import Job
from rwf.engines.partition.columns import repeated_by
from rwf.engines.partition.forms import KernelForm
from rwf.engines.partition.loss_pilot import LossPilot
from rwf.engines.partition.pilot import PilotFit, fit_pilot
from rwf.engines.partition.samplers import Costs
from rwf.engines.partition.shapes import SHAPES, Shape
from rwf.engines.partition.solutions import Solution, Solver, affordable_tries, distinct, sample_rows
from rwf.engines.partition.wide import ComponentStarts
from rwf.errors import InputError, PluginError, counted, listed
from rwf.numerics.rows import count_distinct
from rwf.plugin import Array, Loss, Prior
from rwf.plugin.registry import registry

_PILOT_SEED = 0
"""So that the choice of K and of the starts belongs to the data, and not to the run's seed."""
_START_WORK = 2e8


class RunContext:
    """Implements `rwf.plugin.Context`."""

    def __init__(self, job: Job, sampling: bool, matrix_bytes: float = 0.0) -> None:
        self.job, self.x, self.sampling, self.notes = job, job.model.x, sampling, list[str]()
        self._matrix_bytes, self.marginal = matrix_bytes, job.config.loss.shape not in SHAPES
        """Only the conjugate engines borrow this context for a shape of their own."""
        self.shape, self._resolving = SHAPES.get(job.config.loss.shape, Shape()), False
        self.categories = np.broadcast_to(job.model.scaling.categories, self.x.shape[1])
        abilities = job.config.prior.abilities()
        own, given = job.config.prior.setting("clusters"), job.config.run.clusters
        if own and given and own != given:
            raise InputError(f"clusters is {given}, but prior.clusters is {own}. Give only one of them.")
        self.clusters: int | None = given or own
        self.wanted = None if abilities.clusters and abilities.penalty else self.clusters
        """The user's `clusters`, unless it is only a cap."""

    @cached_property
    def weight(self) -> float:
        return self.job.model.mean_weight

    @property
    def expected(self) -> int:
        """The number of clusters that is wanted, or else the pilot's as far as a cap allows."""
        return self.wanted or min(self.pilot.clusters, self.clusters or len(self.x))

    @cached_property
    def pilot(self) -> PilotFit:
        """At the number of clusters that is wanted, if one is."""
        job, weights, clusters = self.job, self.job.model.weights, self.wanted and min(self.wanted, len(self.x))
        job.threads.progress.stage("Fitting the pilot")

        def gaussian() -> PilotFit:
            return self._noted(fit_pilot(self.x, weights, _PILOT_SEED, job.threads, clusters))

        def own() -> LossPilot:
            return LossPilot(self.form, self.x, weights, job.threads, clusters, self.shape.sample_rows)

        # A loss that is still choosing its parameters cannot be fitted.
        return gaussian() if self._resolving else self.shape.pilot(job.config.loss, gaussian, own)

    def _noted(self, pilot: PilotFit) -> PilotFit:
        x, names = self.x[pilot.sample], self.job.table.columns
        if np.isin(x, (0, 1)).all() and len(names) > 2:
            self.notes.append("Every value is 0 or 1, which --method k-binary is made for.")
        elif pilot.clusters < len(x) / 3 and 0 < len(codes := repeated_by(x, pilot.best.labels)) < len(names):
            # A code has one value in each cluster. An amount that is mostly 0 has many, in the few rows that remain.
            amounts = all(len(np.unique(x[:, code])) > 2 * pilot.clusters for code in codes)
            mend = "If that is a code, or is shared by rows that belong together already, leave it out with --exclude."
            self.notes.append(
                f"Nearly every cluster has a single value of {listed((names[code] for code in codes), most=6)}. "
                + ("One very common value misleads this loss; --method mixture allows for it." if amounts else mend)
            )
        return pilot

    @property
    def groups(self) -> dict[str, xr.Dataset]:
        if "pilot" not in vars(self):
            return {}
        return {"pilot": self.pilot.as_dataset().assign_attrs({"skewed": 1} if self.pilot.skewed else {})}

    @cached_property
    def loss(self) -> Loss:
        self._resolving = True
        loss, self._resolving = self.job.config.loss.resolve(self), False
        if not registry().is_builtin(loss):
            loss.verify(self.x)
        return loss

    @cached_property
    def form(self) -> KernelForm:
        return self.form_of(self.x)

    def form_of(self, x: Array) -> KernelForm:
        """Of the rows, perhaps followed by imagined ones."""
        table = self.job.table

        def name(row: int, column: int | None) -> str:
            which = table.describe_row(row) if row < table.rows else "an imagined row"
            return which + ("" if column is None else f", column {table.columns[column]!r}")

        return self.shape.form(self.loss, x, self.job.threads, self._matrix_bytes, name)

    def resolve_loss(self) -> Loss:
        return self.loss

    def resolve_prior(self) -> Prior:
        """Its penalty may still need calibration."""
        prior = self.job.config.prior
        if prior.abilities().clusters:
            return (prior.replace(clusters=self.clusters) if self.clusters else prior).resolve(self)
        if self.clusters:
            self.require_rows(self.clusters)
        prior = prior.resolve(self)
        if self.clusters and not prior.needs_calibration:
            raise InputError(
                f"The prior {prior.name!r} meets --clusters by calibration, but its costs are set already. "
                "Leave out --clusters, or else the prior's penalty and concentration."
            )
        return prior

    def require_rows(self, clusters: int) -> None:
        if (found := self.distinct_rows(clusters)) < clusters:
            weighty = "" if self.job.model.weights.all() else " of positive weight"
            raise InputError(
                f"{counted(clusters, 'cluster')} cannot be made of {counted(found, 'distinct row')}{weighty}. "
                f"Give --clusters of at most {found:,}."
            )

    def distinct_rows(self, enough: int) -> int:
        weights = self.job.model.weights
        return count_distinct(self.x if weights.all() else self.x[weights > 0], enough)

    def costs_of(self, prior: Prior, rows: int | None = None) -> Costs:
        """The prior's tables, checked."""
        rows = rows or len(self.x)
        count, size = (np.array(table, dtype=float) for table in prior.costs(rows))
        if count.shape != (rows + 1,) or size.shape != (rows + 1,):
            raise PluginError(f"The prior {prior.name!r} must return two tables of length rows + 1.")
        allowed = np.flatnonzero(count[1:] < np.inf) + 1
        self.require_rows(int(allowed[0]) if len(allowed) else self.clusters or rows + 1)
        if not (
            np.isfinite(size[1:]).all() and len(allowed) and np.isfinite(count[allowed[0] : allowed[-1] + 1]).all()
        ):
            raise PluginError(
                f"The prior {prior.name!r} must give every size a finite cost, and an unbroken range of numbers of "
                "clusters too. Check its parameters and its tables."
            )
        return Costs(count, size)

    @property
    def size_reward(self) -> float:
        if self.sampling or self.marginal:
            return 1.0
        return self.row_loss / max(1, self.form.columns)

    @cached_property
    def row_loss(self) -> float:
        """The mean loss of a row at the expected number of clusters; never 0."""
        if self.shape.value_loss:
            return self.weight * int(self.x.shape[1]) * self.shape.value_loss
        rows = len(self.sample)
        total = self.solutions(self.distinct_rows(self.expected))[0].objective
        whole = self.job.threads.call(lambda: self.solver.from_seeds(Costs.exactly(1, np.zeros(rows + 1)), 1))[0]
        # Where every row lies on its centre, any small share of the whole spread will do.
        return (total if total > 1e-25 * whole.objective else 1e-6 * whole.objective) / rows or 1.0

    @cached_property
    def sample(self) -> Array:
        """The rows on which starts are sought: the pilot's, if it ran."""
        if not self.wanted or "pilot" in vars(self):
            return self.pilot.sample
        return sample_rows(self.x, self.job.model.weights, max(self.shape.sample_rows, 8 * self.wanted))

    @cached_property
    def solver(self) -> Solver:
        """On the sample."""
        form = self.form.take(self.sample)
        return Solver(form, self.job.model.weights[self.sample], self.job.threads.stop, seed=_PILOT_SEED)

    @cached_property
    def components(self) -> ComponentStarts:
        return ComponentStarts(self.x[self.sample], self.solver)

    @cached_property
    def row_shape(self) -> float:
        """The Gamma shape of one row's loss."""
        return self.form.row_shape(
            self.loss, lambda: (self.sample, self.solutions(self.distinct_rows(self.expected))[0].labels)
        )

    def solutions(self, clusters: int) -> list[Solution]:
        """Local optima of the loss alone on the sample, best first."""
        known = vars(self).setdefault("_solutions", {})
        if clusters not in known:
            solver, rows = self.solver, len(self.sample)
            costs = Costs.exactly(clusters, np.zeros(rows + 1))
            tries = affordable_tries(rows, clusters, solver.form.effort, _START_WORK, 24)
            piloted = self.pilot.found.get(clusters, [])[:3] if "pilot" in vars(self) else []
            found = self.job.threads.map(lambda guide: solver.from_labels(guide.labels, costs), piloted)
            halves = self.job.threads.map(lambda half: solver.from_seeds(costs, (tries + 1) // 2, half * tries), (0, 1))
            found += self.job.threads.call(lambda: self.components.solutions(clusters))
            known[clusters] = distinct([*found, *halves[0], *halves[1]])
        solutions: list[Solution] = known[clusters]
        return solutions
