"""`optimize` and `random-weighting` for a finite mixture: one algorithm, at unit or at random weights."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, cast

from pydantic import Field, PrivateAttr

from rwf.engines.base import Engine, Job, Plan
from rwf.engines.conditions import Conditions
from rwf.engines.mixture.conditional import conditional_start
from rwf.engines.mixture.optima import Optimum, optima_at
from rwf.engines.mixture.preparation import sampler_for
from rwf.engines.mixture.records import search_group
from rwf.engines.mixture.sampler import MixtureSampler
from rwf.engines.mixture.stored import forms_group, stored_plan
from rwf.engines.weights import Optimizing, Reweighting
from rwf.errors import InputError, counted, listed
from rwf.execution.blas import serial_blas
from rwf.mixture.selection.choice import Support
from rwf.mixture.selection.search import Search
from rwf.numerics.rows import count_distinct
from rwf.plugin import Array, LikelihoodLoss, Loss, Prior, Sample
from rwf.plugin.registry import registry

if TYPE_CHECKING:
    import xarray as xr


class _Mixing(Engine):
    studies: ClassVar[bool] = True

    max_sweeps: int = Field(default=300, ge=1, le=10**9)
    """A fit that has not come to rest after so many steps of EM ends there."""
    tolerance: float = Field(default=0.01, gt=0)
    """A draw is at rest once the distance left to its optimum is under this share of the whole, in log-likelihood."""

    _guide: Array | None = PrivateAttr(default=None)
    """Labels of the table's rows for the fits to begin from."""

    @classmethod
    def serves(cls, loss: type[Loss], prior: type[Prior]) -> bool:
        return (
            issubclass(loss, LikelihoodLoss) and prior.kind == "partition" and set(prior.model_fields) == {"clusters"}
        )

    def check(self, loss: Loss, prior: Prior) -> None:
        if prior.replace(clusters=1).costs(4)[1].any():
            raise InputError(f"A mixture fits its clusters' shares, so it cannot use {prior.name!r}. Use 'uniform'.")
        for name in getattr(loss, "families", {}).values():
            registry().find("family", name)

    def prepare(self, job: Job) -> Plan:
        table, loss, wanted = job.table, job.config.loss, _wanted(job)
        assert isinstance(loss, LikelihoodLoss)
        job.threads.progress.stage("Looking at the columns")
        if conditions := Conditions.learn(table, job.config.run.known, job.config.run.adjust):
            return self._prepare_given(job, conditions, wanted)
        with serial_blas():
            sample = Sample(table.values, table.columns, frozenset(table.levels), frozenset(table.ordered))
            search = Search(loss, sample, job.model.weights, job.threads, wanted or 1)
            if wanted and (labels := self._guide) is not None:
                search.guides[wanted] = labels[search.rows]
            found = search.given(wanted) if wanted else search.choose()
            optima = optima_at(search, found.chosen, self.single)
            job.threads.progress.stage("Fitting all rows")
            sampler = sampler_for(job, optima, search.rows, self.max_sweeps, self.tolerance)
            groups = {
                "search": search_group(search, found),
                "forms": forms_group(sampler),
            }
        config = replace(job.config, prior=job.config.prior.replace(clusters=found.chosen))
        return Plan(config, sampler, groups, tuple(_notes(search, found, sampler.optima, bool(wanted))))

    @serial_blas()
    def _prepare_given(self, job: Job, conditions: Conditions, wanted: int | None) -> Plan:
        optimum, usual, groups, notes = conditional_start(job, conditions, wanted, self._guide, self.prepare)
        job.threads.progress.stage("Fitting all rows")
        sampler = sampler_for(job, [optimum], usual, self.max_sweeps, self.tolerance, rows=conditions.rows(job.table))
        config = replace(job.config, prior=job.config.prior.replace(clusters=optimum.clusters))
        return Plan(config, sampler, groups | {"forms": forms_group(sampler)}, notes)

    def resume(self, job: Job, held: "Callable[[], xr.DataTree]") -> Plan:
        fit = held()  # a run that was killed while it first wrote the store has left no fit
        return stored_plan(job, fit, self.max_sweeps, self.tolerance) if "forms" in fit.children else self.prepare(job)

    def check_device(self, loss: Loss, prior: Prior) -> None:
        """Every mixture is covered."""

    def on_device(self, plan: Plan) -> MixtureSampler:
        from rwf.engines.mixture.cuda import on_device

        assert isinstance(plan.sampler, MixtureSampler)
        return on_device(plan.sampler, here=plan.config.run.scheduler is None)

    def review(self, fit: "xr.DataTree") -> list[str]:
        restless = 1 - float(fit["sample_stats"]["converged"].mean())
        return [f"{restless:.0%} of the draws had not come to rest. Raise engine.max_sweeps."] * (restless >= 0.1)


class MixtureOptimize(Optimizing, _Mixing):
    """The one best mixture, stored as one draw."""

    meaning: ClassVar[str] = (
        "This is a single best fit. A row's uncertainty is its chance of another cluster if that fit is exactly right."
    )


class MixtureWeighting(Reweighting, _Mixing):
    """The best mixture under fresh random weights on the rows, for each draw, with labels sampled from it."""

    meaning: ClassVar[str] = (
        "Each draw refits the mixture to rows that are reweighted at random, in one of the forms that fit well. "
        "A row's uncertainty is its chance of being in the wrong cluster, as far as the model holds."
    )


def _wanted(job: Job) -> int | None:
    """The user's number of clusters, once it and the named columns are known to be possible."""
    own, given = getattr(job.config.prior, "clusters", None), job.config.run.clusters
    if own and given and own != given:
        raise InputError(f"clusters is {given}, but prior.clusters is {own}. Give only one of them.")
    if job.config.run.reference is not None:
        raise InputError("--reference calibrates a penalty, and a mixture has none. Give --clusters, or neither.")
    cast(LikelihoodLoss, job.config.loss).check_columns(job.table.columns)
    x, weights, wanted = job.table.values, job.model.weights, given or own
    if wanted and (rows := count_distinct(x if weights.all() else x[weights > 0], wanted)) < wanted:
        raise InputError(
            f"{counted(wanted, 'cluster')} cannot be made of {counted(rows, 'distinct row')}. "
            f"Give --clusters of at most {rows:,}."
        )
    return wanted


def _notes(search: Search, found: Support, optima: Sequence[Optimum], given: bool) -> Iterator[str]:
    columns: dict[str, list[str]] = {}
    for name, treatment in search.design.treatments.items():
        columns.setdefault(treatment, []).append(name)
    yield from (f"Taken as {treatment}: {listed(names)}." for treatment, names in columns.items())
    if not given and found.evidence(len(search.rows)) == "weak":
        yield f"The support for {found.chosen} clusters is weak: the rows could well be grouped differently."
    if found.runners_up:
        yield f"Nearly as well supported: {listed(found.runners_up)} clusters. To see one, give --clusters."
    forms = [f"{optimum.mixture.form.name} ({optimum.share:.0%})" for optimum in optima if optimum.share]
    yield f"Forms, with their shares of the draws: {'; '.join(forms)}."


def starting_from(section: Mapping[str, Any], labels: Array) -> Engine:
    """The engine of a stored config, whose fits begin from these labels of the table's rows and try no others."""
    settings = dict(section)
    engine = (MixtureOptimize if settings.pop("name") == Optimizing.name else MixtureWeighting)(**settings)
    engine._guide = labels
    return engine
