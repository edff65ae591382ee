"""The fit that draws begin from under `known` or `adjust`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rwf.engines.base import Job, Plan
from rwf.engines.conditions import Conditions
from rwf.engines.mixture.optima import Optimum
from rwf.engines.model import Model
from rwf.errors import InputError, counted, listed
from rwf.mixture.conditional import ConditionalFits, effects_within
from rwf.mixture.outliers import outliers_among
from rwf.mixture.rows import Rows
from rwf.plugin import Array, Design, LikelihoodLoss, Sample
from rwf.plugin.registry import registry

if TYPE_CHECKING:
    import xarray as xr

_SAMPLE_ROWS, _ROWS_A_CLUSTER, _LEARNING_ROWS = 2000, 100, 20_000


class ConditionalStart(NamedTuple):
    optimum: Optimum
    usual: Array
    """Rows that are no outliers."""
    groups: dict[str, "xr.Dataset"]
    notes: tuple[str, ...]


def conditional_start(
    job: Job, conditions: Conditions, wanted: int | None, guide: Array | None, unconditional: Callable[[Job], Plan]
) -> ConditionalStart:
    """`guide` labels the table's rows. `unconditional` prepares a job that has no conditions."""
    table, loss, whole = job.table, job.config.loss, conditions.rows(job.table)
    assert isinstance(loss, LikelihoodLoss)
    if wanted and wanted < len(conditions.classes):
        raise InputError(
            f"Column {conditions.known!r} names {len(conditions.classes):,} classes, which is more than "
            f"{counted(wanted, 'cluster')} can hold. Ask for at least as many, or leave out --clusters."
        )
    if conditions.covariates and not isinstance(table.values, np.ndarray):
        raise InputError("--adjust would make a sparse table dense. Adjust a table of its components instead.")
    usual, outlier_share = _usual_rows(job, loss, whole)
    sample = Sample(table.values[usual], table.columns, frozenset(table.levels), frozenset(table.ordered))
    design = loss.design(sample, {family.name: family for family in registry().items("family")})
    forms = [form for form in design.forms if not form.votes_only]
    if whole.covariates is not None:
        forms = loss.adjusted(forms, sample, whole.covariates)
    part = whole.part(rows := usual[: max(_SAMPLE_ROWS, _ROWS_A_CLUSTER * (wanted or len(conditions.classes)))])
    some = Rows(part.x, part.known, part.covariates)
    fits = ConditionalFits(forms, some, job.model.weights[rows], outlier_share, job.threads.stop)
    groups, clusters, reason = conditions.groups(), wanted, ""
    if wanted and guide is not None:
        fits.guides[wanted] = guide[rows]
    # The usual search judges better than BIC, but it can only be shown residuals, and categories have none.
    searchable = not conditions.covariates or all(block.family.continuous for block in forms[0].blocks)
    if not clusters and searchable:
        plan = unconditional(_without_conditions(job, whole, fits))
        clusters, search = plan.config.prior.clusters, plan.groups["search"]  # type: ignore[attr-defined]
        fits.guides |= {clusters: search["best_labels"].sel(n_clusters=clusters).values[rows]}
        groups |= {} if conditions.classes else {"search": search}
    job.threads.progress.stage("Fitting the known classes" if conditions.classes else "Fitting the adjustment")
    if conditions.classes and not wanted:
        clusters = fits.with_further_clusters(clusters or fits.likeliest())
        reason = f"Beside the known classes, found {counted(clusters - len(conditions.classes), 'further cluster')}."
    elif not clusters:
        clusters, reason = fits.likeliest(), "The number of clusters is the one of least BIC under the adjustment."
    best = fits.at(clusters).fitted
    notes = (*_notes(design, conditions, whole), *filter(None, [reason]), f"Form: {best.mixture.form.name}.")
    return ConditionalStart(Optimum(best.mixture, best.parameters, 1.0), usual, groups, notes)


def _usual_rows(job: Job, loss: LikelihoodLoss, whole: Rows) -> tuple[Array, float]:
    """In random order, but with some of each known class first; and the share of the outliers that are left out."""
    table, rows = job.table, np.random.default_rng(0).permutation(np.flatnonzero(job.model.weights > 0))
    first = np.zeros(len(rows), bool)
    if whole.known is not None:
        for known in range(whole.known.max() + 1):
            first[np.flatnonzero(whole.known[rows] == known)[: _ROWS_A_CLUSTER // 4]] = True
    order = np.argsort(~first, kind="stable")[:_LEARNING_ROWS]
    rows, outliers = rows[order], np.zeros(len(order), bool)
    if loss.regularize and isinstance(table.values, np.ndarray):
        numbers = table.values[rows][:, [name not in table.levels for name in table.columns]]
        outliers = outliers_among(numbers) & ~first[order]
    return rows[~outliers], float(loss.regularize * (outliers.sum() + 0.5) / (len(rows) + 1))


def _without_conditions(job: Job, whole: Rows, fits: ConditionalFits) -> Job:
    """Its table is net of the covariates' effects within clusters, which spares true differences in their shares."""
    table, config = job.table, replace(job.config, run=job.config.run.replace(known=None, adjust=None))
    if whole.covariates is not None:
        shares = fits.at(fits.likeliest()).responsibilities * fits.weights
        effects = np.column_stack([effects_within(own, fits.rows.covariates, shares) for own in fits.rows.x.T])
        table = replace(table, values=table.values - whole.covariates @ effects)
    return replace(job, table=table, config=config, model=Model.of(table, config.loss, config.prior, False))


def _notes(design: Design, conditions: Conditions, whole: Rows) -> Iterator[str]:
    columns: dict[str, list[str]] = {}
    for name, treatment in design.treatments.items():
        columns.setdefault(treatment, []).append(name)
    yield from (f"Taken as {treatment}: {listed(names)}." for treatment, names in columns.items())
    if whole.known is not None:
        yield f"{counted(int((whole.known >= 0).sum()), 'row')} are held in their class of {conditions.known}."
    if conditions.covariates:
        each = (f"{own.name} ({len(own.levels)} levels)" if own.levels else own.name for own in conditions.covariates)
        yield f"Adjusted for {listed(each)}. A row that lacks such a value is taken to be average in it."
