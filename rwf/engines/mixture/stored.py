"""What a store keeps of a mixture's sampler, in its group `forms`, and the sampler again from that."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from rwf.engines.base import Job, Plan
from rwf.engines.conditions import Conditions
from rwf.engines.mixture.optima import Optimum
from rwf.engines.mixture.preparation import sampler_for
from rwf.engines.mixture.sampler import MixtureSampler
from rwf.execution.batches import label_type, padded
from rwf.execution.blas import serial_blas
from rwf.mixture.fitted import FittedMixture
from rwf.mixture.model import Mixture, Parameters, Statistics
from rwf.mixture.outliers import outliers_among
from rwf.mixture.records import mixtures_as_arrays, mixtures_of
from rwf.mixture.rows import Rows
from rwf.plugin import Array

_AVERAGED_DRAWS = 20
"""The mean of so many lies well within the reach of the optimum that they began from."""
_OF_EVERY_STORE = {"posterior", "sample_stats", "observed_data", "input"}
_SHARES_NOTE = "Forms, with their shares of the draws: "


def forms_group(sampler: MixtureSampler) -> xr.Dataset:
    """With all that the search gave the sampler, so that resumed draws are those of an unbroken run."""
    packed = [own.packed for own in sampler.optima]
    shape = sampler.components, max(own.shape[2] for own in packed)
    variables = {
        "share": ("form", [own.share for own in sampler.optima]),
        "log_shares": (("form", "component"), np.concatenate([own.parameters.log_shares for own in sampler.optima])),
        "parameters": (("form", "component", "parameter"), np.concatenate([padded(own, shape) for own in packed])),
        "usual_rows": ("usual_row", sampler.profiles.sample),
    }
    for name, labels in (("anchors", sampler.chunks.anchors), ("groups", sampler.weights.groups)):
        if labels is not None:
            variables[name] = "row", labels.astype(label_type(int(labels.max())))
    return mixtures_as_arrays([own.mixture for own in sampler.optima]).assign(variables)


def stored_plan(job: Job, fit: xr.DataTree, most_steps: int, tolerance: float) -> Plan:
    """With the store's groups and notes, since one that has no finished draw is written afresh."""
    job.threads.progress.stage("Reading the stored fit")
    sampler = _stored_sampler(job, fit, most_steps, tolerance)
    others = fit.children.keys() - _OF_EVERY_STORE
    groups = {name: fit[name].to_dataset().load() for name in sorted(others)}
    config = replace(job.config, prior=job.config.prior.with_defaults(clusters=sampler.clusters))
    return Plan(config, sampler, groups, tuple(note for note in fit.attrs["notes"] if note not in job.table.notes))


@serial_blas()
def _stored_sampler(job: Job, fit: xr.DataTree, most_steps: int, tolerance: float) -> MixtureSampler:
    forms, mixtures = fit["forms"].to_dataset(), mixtures_of(fit["forms"])
    if "parameters" not in forms:
        x = job.table.values
        usual = ~outliers_among(x) if isinstance(x, np.ndarray) else np.ones(x.shape[0], bool)
        return sampler_for(job, _recovered(job, fit, mixtures, usual), np.flatnonzero(usual), most_steps, tolerance)
    optima = []
    for form, mixture in enumerate(mixtures):
        log_shares, packed = (forms[name].values[form : form + 1] for name in ("log_shares", "parameters"))
        blocks = FittedMixture.unpacked(mixture, np.exp(log_shares), packed).parameters.blocks
        optima.append(Optimum(mixture, Parameters(log_shares, blocks), float(forms["share"][form])))
    anchors, groups = (forms[name].values.astype(int) if name in forms else None for name in ("anchors", "groups"))
    job = replace(job, groups=groups) if job.groups is None else job
    rows = Conditions.learn(job.table, job.config.run.known, job.config.run.adjust).rows(job.table)
    return sampler_for(job, optima, forms["usual_rows"].values, most_steps, tolerance, anchors, rows, final=True)


def _recovered(job: Job, fit: xr.DataTree, mixtures: Sequence[Mixture], usual: Array) -> list[Optimum]:
    """Release 0.2 kept no optima. Each form begins from the mean responsibilities of its own finished draws.

    One that has none takes those of the first form that has, or else the labels of the search's best fit.
    """
    drawn, clusters = _finished(fit, mixtures), json.loads(fit.attrs["config"])["prior"]["clusters"]
    labels = fit["search"].dataset["best_labels"].sel(n_clusters=clusters).values
    weights, optima = usual * job.model.weights / job.model.mean_weight, []
    for form, (mixture, share) in enumerate(zip(mixtures, _noted_shares(fit, mixtures), strict=True)):
        guide = drawn.get(form) or next(iter(drawn.values()), None)
        sums: Statistics | None = None
        for span, rows in Rows(job.table.values).parts():
            if guide:
                membership = sum(guide.take([own]).responsibilities(rows)[0] for own in range(guide.fits)) / guide.fits
            else:
                membership = labels[span] == np.arange(clusters)[:, None]
            shared_out = np.asarray(membership * weights[span], mixture.dtype)[None]
            sums = mixture.gather(mixture.encode(rows), shared_out).plus(sums)
        assert sums is not None
        optima.append(Optimum(mixture, mixture.maximize(sums, None), share))
    return optima


def _finished(fit: xr.DataTree, mixtures: Sequence[Mixture]) -> dict[int, FittedMixture]:
    """Some draws of each form that has any."""
    if not min(fit.attrs["draws_done"]):
        return {}
    draws, found = fit["posterior"].to_dataset().isel(chain=0), {}
    for form in np.unique(forms := draws["form"].values).tolist():
        own = draws.isel(draw=np.flatnonzero(forms == form)[:_AVERAGED_DRAWS])
        found[form] = FittedMixture.unpacked(mixtures[form], own["shares"].values, own["parameters"].values)
    return found


def _noted_shares(fit: xr.DataTree, mixtures: Sequence[Mixture]) -> list[float]:
    """Of the draws. The note names each form once, so the leading form's competing optima get none."""
    notes = [note.removeprefix(_SHARES_NOTE) for note in fit.attrs["notes"] if note.startswith(_SHARES_NOTE)]
    noted = dict(re.findall(r"(.+?) \((\d+)%\)(?:; |\.$)", "".join(notes))) or {mixtures[0].form.name: 1}
    shares = [float(noted.pop(mixture.form.name, 0)) for mixture in mixtures]
    return [share / sum(shares) for share in shares]
