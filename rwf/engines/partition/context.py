"""A run on its way to resolved settings. Each costly step is taken once, and only if something asks for it."""

from functools import cached_property

import numpy as np
import xarray as xr

from rwf.engines.base import Job
from rwf.engines.partition.columns import repeated_by
from rwf.engines.partition.forms import Form, form_of
from rwf.engines.partition.loss_pilot import PAIRWISE_SAMPLE_ROWS, fit_loss_pilot
from rwf.engines.partition.pilot import SAMPLE_ROWS, PilotFit, fit_pilot
from rwf.engines.partition.samplers import Costs
from rwf.engines.partition.solutions import Solution, Solver, affordable_tries, count_distinct, distinct, sample_rows
from rwf.errors import InputError, PluginError, counted, listed
from rwf.plugin import Array, BregmanLoss, Loss, MarginalLoss, PairwiseLoss, Prior, ScaledLoss

_PILOT_SEED = 0
"""So that the choice of K and of the starts belongs to the data, and not to the run's seed."""
_START_WORK = 2e8


class RunContext:
    """Implements `rwf.plugin.Context`."""

    def __init__(self, job: Job, sampling: bool, matrix_bytes: float = 0.0) -> None:
        self.job, self.x, self.sampling, self.notes = job, job.model.x, sampling, list[str]()
        self.marginal, self._matrix_bytes = isinstance(job.config.loss, MarginalLoss), matrix_bytes
        own, given = getattr(job.config.prior, "clusters", None), job.config.run.clusters
        if own and given and own != given:
            raise InputError(f"clusters is {given}, but prior.clusters is {own}. Give only one of them.")
        self.clusters: int | None = given or own
        capped = {"clusters", "penalty"} <= type(job.config.prior).model_fields.keys()
        self.wanted = None if capped else self.clusters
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
        job, loss = self.job, self.job.config.loss
        job.threads.progress.stage("Fitting the pilot")
        if isinstance(loss, BregmanLoss | PairwiseLoss) and not (loss.shift_invariant or loss.metric):
            return fit_loss_pilot(loss, self.form, self.x, job.model.weights, job.threads, self._pilot_clusters)
        pilot = fit_pilot(self.x, job.model.weights, _PILOT_SEED, job.threads, self._pilot_clusters)
        if isinstance(loss, PairwiseLoss) and not self.wanted and pilot.clusters > 1:
            # Gaussians need further clusters for heavy tails, and such a loss does not.
            return fit_loss_pilot(loss, self.form, self.x, job.model.weights, job.threads, None, pilot.clusters)
        self._note_codes(pilot)
        return pilot

    def _note_codes(self, pilot: PilotFit) -> None:
        x, names = self.x[pilot.sample], self.job.table.columns
        if np.isin(x, (0, 1)).all() and len(names) > 2:
            self.notes.append("Every value is 0 or 1, which --method k-binary is made for.")
        elif pilot.clusters < len(x) / 3 and 0 < len(codes := repeated_by(x, pilot.best.labels)) < len(names):
            self.notes.append(
                f"Nearly every cluster has a single value of {listed((names[code] for code in codes), most=6)}. "
                "If that is a code, or is shared by rows that belong together already, leave it out with --exclude."
            )

    @property
    def _pilot_clusters(self) -> int | None:
        return self.wanted and min(self.wanted, len(self.x))

    @property
    def groups(self) -> dict[str, xr.Dataset]:
        return {"pilot": self.pilot.as_dataset()} if "pilot" in vars(self) else {}

    @cached_property
    def loss(self) -> Loss:
        return self.job.config.loss.resolve(self)

    @cached_property
    def form(self) -> Form:
        table = self.job.table

        def name_cell(row: int, column: int) -> str:
            return f"{table.describe_row(row)}, column {table.columns[column]!r}"

        return form_of(self.loss, self.x, self.job.threads, self._matrix_bytes, name_cell)

    def resolve_loss(self) -> Loss:
        return self.loss

    def resolve_prior(self) -> Prior:
        """Its penalty may still need calibration."""
        prior = self.job.config.prior
        if "clusters" in type(prior).model_fields:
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

    def costs_of(self, prior: Prior) -> Costs:
        """The prior's tables, checked."""
        rows = len(self.x)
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
        if self.sampling or not isinstance(self.loss, BregmanLoss | PairwiseLoss | ScaledLoss):
            return 1.0
        return self.row_loss / max(1, self.form.columns)

    @cached_property
    def row_loss(self) -> float:
        """The mean loss of a row at the expected number of clusters; never 0."""
        if isinstance(self.loss, ScaledLoss):
            return self.weight * int(self.x.shape[1]) / 2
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
        most = PAIRWISE_SAMPLE_ROWS if isinstance(self.loss, PairwiseLoss) else SAMPLE_ROWS
        return sample_rows(self.x, self.job.model.weights, max(most, 8 * self.wanted))

    @cached_property
    def solver(self) -> Solver:
        """On the sample."""
        form = self.form.take(self.sample)
        return Solver(form, self.job.model.weights[self.sample], self.job.threads.stop, seed=_PILOT_SEED)

    def solutions(self, clusters: int) -> list[Solution]:
        """Local optima of the loss alone on the sample, best first."""
        known = vars(self).setdefault("_solutions", {})
        if clusters not in known:
            solver, rows = self.solver, len(self.sample)
            costs = Costs.exactly(clusters, np.zeros(rows + 1))
            effort = rows // 8 if self.form.shape == "pairwise" else self.form.columns
            tries = affordable_tries(rows, clusters, effort, _START_WORK, 24)
            piloted = self.pilot.found.get(clusters, [])[:3] if "pilot" in vars(self) else []
            found = self.job.threads.map(lambda guide: solver.from_labels(guide.labels, costs), piloted)
            halves = self.job.threads.map(lambda half: solver.from_seeds(costs, (tries + 1) // 2, half * tries), (0, 1))
            known[clusters] = distinct([*found, *halves[0], *halves[1]])
        solutions: list[Solution] = known[clusters]
        return solutions
