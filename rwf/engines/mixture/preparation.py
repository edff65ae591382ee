"""From the optima that were found on a sample to a sampler of all rows."""

from dataclasses import replace

import numpy as np

from rwf.engines.base import Job
from rwf.engines.mixture.chunks import Chunks
from rwf.engines.mixture.optima import Optimum
from rwf.engines.mixture.profiles import Profiles
from rwf.engines.mixture.sampler import MixtureSampler
from rwf.engines.mixture.settling import Sureness, incomplete_rows, settle, sureness
from rwf.engines.weights import row_weights
from rwf.execution.blas import serial_blas
from rwf.mixture.em import Effort, em
from rwf.mixture.rows import Rows
from rwf.plugin import Array

_COMPILED_ROWS = 1000


def sampler_for(
    job: Job, optima: list[Optimum], usual: Array, most_steps: int, tolerance: float, anchors: Array | None = None
) -> MixtureSampler:
    """`usual` are some rows that are no outliers. `anchors` are labels that hold in every fit, or −1."""
    x, threads, dtype = job.table.values, job.threads, optima[0].mixture.dtype
    # Priors are worth so many rows, whatever the unit of the weights.
    fixed = job.model.weights / job.model.mean_weight
    chunks = Chunks(Rows(x), forms=sum(optimum.share > 0 for optimum in optima), anchors=anchors)

    @serial_blas()
    def on_all_rows(optimum: Optimum) -> tuple[Optimum, Sureness]:
        batches = chunks.batches(fixed[None].astype(dtype), trust_settled=False)
        effort = Effort(most_steps, tolerance / 20, threads.stop)
        optimum = replace(optimum, parameters=em(optimum.mixture, batches, optimum.parameters, effort).parameters)
        return optimum, sureness(optimum, chunks)

    compiled = dtype is np.float32 and len(fixed) >= _COMPILED_ROWS
    optima = [replace(own, mixture=replace(own.mixture, compiled=compiled)) for own in optima]
    fitted, sure = zip(*threads.map(on_all_rows, optima), strict=True)
    if not job.config.engine.single:
        incomplete = incomplete_rows(optima[0].mixture, chunks)
        chunks = settle(chunks, sure, incomplete, optima[0].parameters.log_shares.size)
    jacobians: dict[str, Array] = {}
    for mixture in (optimum.mixture for optimum in fitted):
        if mixture.measure not in jacobians:
            each = [mixture.log_jacobian(chunk.rows.x) for chunk in chunks]
            jacobians[mixture.measure] = np.nan_to_num(np.concatenate(each))
    weights, profiles = replace(row_weights(job), fixed=fixed), Profiles(job.table, usual)
    return MixtureSampler(fitted, chunks, weights, profiles, jacobians, most_steps, tolerance)
