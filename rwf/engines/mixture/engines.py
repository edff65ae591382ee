"""`optimize` and `random-weighting` for a finite mixture: one algorithm, at unit or at random weights."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field, PositiveInt, PrivateAttr

from rwf.engines.base import Engine, Job, Plan
from rwf.engines.conditions import Conditions
from rwf.engines.mixture.conditional import conditional_start
from rwf.engines.mixture.optima import Optimum
from rwf.engines.mixture.preparation import sampler_for
from rwf.engines.mixture.records import search_group, search_notes
from rwf.engines.mixture.sampler import MixtureSampler
from rwf.engines.mixture.stored import forms_group, stored_plan
from rwf.engines.weights import Optimizing, Reweighting
from rwf.errors import InputError, StoreError, counted
from rwf.execution.batches import Sampler
from rwf.execution.blas import serial_blas
from rwf.mixture.rows import Rows
from rwf.mixture.selection.sample import SearchSample
from rwf.mixture.selection.search import Answer, Request
from rwf.mixture.selection.small_groups import search_with_small_groups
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
    alternative: int = Field(default=0, ge=0, le=2)
    """Take the first or the second of the other answers that the search offers, in place of its best."""
    clusters_between: tuple[PositiveInt, PositiveInt] | None = None
    """The fewest and the most clusters that the search may choose."""
    min_share: float = Field(default=0.0, ge=0, le=0.5)
    """The search passes over answers whose smallest cluster has a lower share of the rows."""

    _guide: Array | None = PrivateAttr(default=None)
    """Labels of the table's rows for the fits to begin from."""

    @classmethod
    def serves(cls, loss: type[Loss], prior: type[Prior]) -> bool:
        return issubclass(loss, LikelihoodLoss) and prior.abilities().uniform

    def check(self, loss: Loss, prior: Prior) -> None:
        for name in getattr(loss, "families", {}).values():
            registry().find("family", name)

    def prepare(self, job: Job) -> Plan:
        table, loss, counts = job.table, job.config.loss, self._counts(job)
        assert isinstance(loss, LikelihoodLoss)
        loss.check_columns(table.columns)
        job.threads.progress.stage("Looking at the columns")
        if conditions := Conditions.learn(table, job.config.run.known, job.config.run.adjust):
            return self._prepare_given(job, conditions, counts)
        with serial_blas():
            columns = Sample(table.values, table.columns, frozenset(table.levels), frozenset(table.ordered))
            sample = SearchSample.of(loss, columns, job.model.weights, job.groups, min(counts, default=1))
            request = Request(counts, self.min_share, self.alternative, self._guide)
            answer, small = search_with_small_groups(sample, job.threads, request)
            if job.long_table:  # a sample does not show how often its rows are repeated
                answer = replace(answer, sample=(sample := replace(sample, copies=None)))
            fits, shares, _ = answer.refit
            optima = [Optimum(own.mixture, own.parameters, share) for own, share in zip(fits, shares, strict=True)]
            optima = [replace(optima[0], share=1.0)] if self.single else optima
            job.threads.progress.stage("Fitting all rows")
            job = replace(job, groups=sample.copies) if job.groups is None else job
            sampler, groups, notes = self._on_all_rows(job, optima, answer)
            groups = {"search": search_group(answer), **groups}
        config = replace(job.config, prior=job.config.prior.replace(clusters=answer.verdict.clusters))
        return Plan(config, sampler, groups, (*search_notes(answer, optima, len(counts) == 1, small), *notes))

    def _on_all_rows(
        self, job: Job, optima: list[Optimum], answer: Answer
    ) -> "tuple[Sampler, dict[str, xr.Dataset], list[str]]":
        usual = answer.sample.rows
        if job.long_table:
            from rwf.engines.mixture.all_rows import plan_for_all_rows  # it imports Arrow

            return plan_for_all_rows(job, optima, answer.refit, usual, self.max_sweeps, self.tolerance)
        anchors = answer.refit.anchors(Rows(job.table.values))
        sampler = sampler_for(job, optima, usual, self.max_sweeps, self.tolerance, anchors)
        return sampler, {"forms": forms_group(sampler)}, []

    def _counts(self, job: Job) -> range:
        """The numbers of clusters that the user allows, once they are known to be possible; empty for any."""
        own, given = job.config.prior.setting("clusters"), job.config.run.clusters
        if own and given and own != given:
            raise InputError(f"clusters is {given}, but prior.clusters is {own}. Give only one of them.")
        if job.config.run.reference is not None:
            raise InputError("--reference calibrates a penalty, and a mixture has none. Give --clusters, or neither.")
        fewest, most = (wanted, wanted) if (wanted := given or own) else self.clusters_between or (0, -1)
        if fewest > most > 0:
            raise InputError(f"The fewest clusters, {fewest}, are more than the most, {most}. Give the fewest first.")
        x, weights = job.table.values, job.model.weights
        if fewest and (rows := count_distinct(x if weights.all() else x[weights > 0], most)) < most:
            if rows < fewest:
                raise InputError(
                    f"{counted(fewest, 'cluster')} cannot be made of {counted(rows, 'distinct row')}. "
                    f"Give --clusters of at most {rows:,}."
                )
            most = rows
        return range(fewest, most + 1)

    @serial_blas()
    def _prepare_given(self, job: Job, conditions: Conditions, counts: range) -> Plan:
        wanted = counts[0] if len(counts) == 1 else None
        optimum, usual, groups, notes = conditional_start(job, conditions, wanted, self._guide, self.prepare)
        too_small = np.exp(optimum.parameters.log_shares).min() < self.min_share
        if too_small or (counts and optimum.clusters not in counts):
            raise InputError(
                f"Under --known or --adjust, the best fit has {counted(optimum.clusters, 'cluster')}. It does not keep "
                "to the range or the least share that was asked for. Give one number with --clusters."
            )
        job.threads.progress.stage("Fitting all rows")
        sampler = sampler_for(job, [optimum], usual, self.max_sweeps, self.tolerance, rows=conditions.rows(job.table))
        config = replace(job.config, prior=job.config.prior.replace(clusters=optimum.clusters))
        return Plan(config, sampler, groups | {"forms": forms_group(sampler)}, notes)

    def resume(self, job: Job, held: "Callable[[], xr.DataTree]") -> Plan:
        fit = held()  # a run that was killed while it first wrote the store has left no fit
        if job.long_table or "all_rows" in fit.children:
            return _as_before(self.prepare(job), fit)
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


def _as_before(plan: Plan, fit: "xr.DataTree") -> Plan:
    """The sample's hash says nothing of the other rows, so a resumed run must come to the same figures of all rows."""
    if any(fit.attrs["draws_done"]):
        before = fit["all_rows"].to_dataset() if "all_rows" in fit.children else None
        if before is None or "all_rows" not in plan.groups or not before.equals(plan.groups["all_rows"]):
            raise StoreError(
                "Cannot resume, because the table's rows or the way of reading them have changed since the store was "
                "begun. Start afresh with --overwrite or another --out."
            )
    return plan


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


def starting_from(section: Mapping[str, Any], labels: Array) -> Engine:
    """The engine of a stored config, whose fits begin from these labels of the table's rows and try no others."""
    settings = dict(section)
    engine = (MixtureOptimize if settings.pop("name") == Optimizing.name else MixtureWeighting)(**settings)
    engine._guide = labels
    return engine
