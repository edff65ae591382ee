"""From the optima that were found on a sample to a sampler of all rows."""

import math
from collections.abc import Sequence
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
from rwf.mixture.em import Effort, Sweep, em
from rwf.mixture.model import Parameters, Statistics
from rwf.mixture.response import PROBES, Response, flat, response_at
from rwf.mixture.rows import Rows
from rwf.plugin import Array

_COMPILED_ROWS = 1000
_CLOSER = 100
"""How much nearer its optimum the unweighted fit comes than a draw, since every draw inherits its error."""
_ROUNDS = 12
"""Of probes for the response, which the forms divide as they do the draws."""
_MOST_STATISTICS = 5000
"""Among more, the few directions that probes could find save fewer steps than they cost."""


def sampler_for(
    job: Job,
    optima: Sequence[Optimum],
    usual: Array,
    most_steps: int,
    tolerance: float,
    anchors: Array | None = None,
    rows: Rows | None = None,
    final: bool = False,
    settling: bool = True,
) -> MixtureSampler:
    """`usual` are some rows that are no outliers. `anchors` are labels that hold in every fit, or −1.

    `rows` are the table's, with their known classes and covariates if they have any.
    Optima that are `final` were fitted to all rows before, and stay as they are.
    `settling` the sure rows errs by a small share of the usual spread, which is too much for narrower weights.
    """
    x, threads, dtype = job.table.values, job.threads, optima[0].mixture.dtype
    # Priors are worth so many rows, whatever the unit of the weights.
    fixed, single = job.model.weights / job.model.mean_weight, job.config.engine.single
    chunks = Chunks(rows or Rows(x), forms=sum(optimum.share > 0 for optimum in optima), anchors=anchors)

    @serial_blas()
    def on_all_rows(optimum: Optimum) -> tuple[Optimum, Response | None, Sureness]:
        if not final:
            batches = chunks.batches(fixed[None].astype(dtype), trust_settled=False)
            effort = Effort(most_steps, tolerance / _CLOSER, threads.stop)
            optimum = replace(optimum, parameters=em(optimum.mixture, batches, optimum.parameters, effort).parameters)
        # How an array lies in memory decides the order of its sums, and a stored optimum must give the same draws.
        log_shares, blocks = optimum.parameters
        optimum = replace(optimum, parameters=Parameters(log_shares.copy(), tuple(own.copy() for own in blocks)))
        response = None if single else _response(optimum, chunks, fixed, threads.stop)
        return optimum, response, sureness(optimum, chunks, response.firmness if response else 1.0)

    compiled = dtype is np.float32 and len(fixed) >= _COMPILED_ROWS
    optima = [replace(own, mixture=replace(own.mixture, compiled=compiled)) for own in optima]
    fitted, responses, sure = zip(*threads.map(on_all_rows, optima), strict=True)
    if settling and not single:
        chunks = settle(chunks, sure, incomplete_rows(optima[0].mixture, chunks), optima[0].components)
    jacobians: dict[str, Array] = {}
    for mixture in (optimum.mixture for optimum in fitted):
        if mixture.measure not in jacobians:
            each = [mixture.log_jacobian(chunk.rows.x) for chunk in chunks]
            jacobians[mixture.measure] = np.nan_to_num(np.concatenate(each))
    weights, profiles = replace(row_weights(job), fixed=fixed), Profiles(job.table, usual)
    return MixtureSampler(fitted, responses, chunks, weights, profiles, jacobians, most_steps, tolerance)


def _response(optimum: Optimum, chunks: Chunks, fixed: Array, stop: Array) -> Response | None:
    """None if a family has no sums. The probes are what random weights do to the sums."""
    mixture, weights = optimum.mixture, fixed.astype(optimum.mixture.dtype)
    unweighted = Sweep(mixture, chunks.batches(weights[None], trust_settled=False), stop)
    if not (sums := unweighted(np.arange(1), optimum.parameters)[1]).summed:
        return None
    if not optimum.share or optimum.components == 1 or flat(sums).size > _MOST_STATISTICS:
        return Response.none_at(sums)
    random = weights * np.random.default_rng(0).standard_exponential((PROBES, len(weights)), mixture.dtype)
    fits = np.arange(PROBES)
    _, probed = Sweep(mixture, chunks.batches(random, trust_settled=False), stop)(
        fits, optimum.parameters.take(0 * fits), alike=True
    )

    def sweep(parameters: Parameters) -> Statistics:
        return unweighted(np.zeros(len(parameters.log_shares), int), parameters)[1]

    return response_at(mixture, optimum.parameters, sums, probed, sweep, math.ceil(_ROUNDS * optimum.share))
