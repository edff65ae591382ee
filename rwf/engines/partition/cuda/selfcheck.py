"""Before a kernel's first draw, it must repeat the CPU's draws on a small problem with the same loss.

The rows and weights are made up, and continuous. A user's own might tie, and a tie may fall either way.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaln

from rwf.engines.compiled import dissimilarities, elementwise
from rwf.engines.partition.cuda.launches import launcher_of
from rwf.engines.partition.cuda.problem import DeviceProblem
from rwf.engines.partition.forms import KernelForm, euclidean_form
from rwf.engines.partition.samplers import Costs, GibbsSampler, Optimizer, PartitionSampler, attempts
from rwf.errors import InputError, PluginError
from rwf.execution.batches import Batch
from rwf.execution.device import Device, first_line
from rwf.plugin import Array
from rwf_kernels import random
from rwf_kernels.cpu import bregman, pairwise

_TOLERANCE = 1e-6


def self_check(device: Device, sampler: PartitionSampler) -> None:
    """Raises `InputError` if the device disagrees, and `PluginError` if the loss's code does not compile for it."""
    loss, form = sampler.form.loss, sampler.form
    key: tuple[Any, ...] = (type(sampler), form.sweeper, form.covariance, type(loss), repr(loss))
    try:
        device.check_once(key, lambda: _matrix_fault(device, sampler) or _draws_fault(device, sampler))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the compilers' errors share no base
        cause = f"does not compile or run under {device.target.name}: {first_line(error)}."
        if loss is None or not loss.compiled:
            raise InputError(
                f"A CUDA kernel {cause} Update the driver and the GPU packages, or use --device cpu."
            ) from error
        raise PluginError(
            f"The CUDA kernel for the loss {loss.name!r} ({type(loss).__module__}) {cause} Write "
            f"{' and '.join(loss.compiled)} with numbers, loops and the math module only, or use --device cpu."
        ) from error


def _matrix_fault(device: Device, sampler: PartitionSampler) -> str | None:
    form = sampler.form
    if form.sweeper != "pairwise" or form.loss is None or not form.loss.compiled:
        return None
    form = form.take(np.arange(min(form.rows, device.threads + 3)))
    found = device.get(DeviceProblem(device, replace(sampler, form=form), False).matrix())
    expected = dissimilarities(sampler.form.loss, form.model.x, form.model.x)  # type: ignore[arg-type]
    return None if _agree(found, expected) else "its dissimilarities differ from the CPU's"


def _draws_fault(device: Device, sampler: PartitionSampler) -> str | None:
    small, batch, stop = miniature(sampler, device.threads + 3), Batch(0, 0, 2), np.zeros(1, np.uint8)
    (found,), expected = launcher_of(device, small).draw([batch], stop), small.draw(batch, stop)
    for name, values in expected.items():
        if not _agree(found[name], values):
            return f"the variable {name!r} of its draws differs from the CPU's"
    return None


def _agree(found: Array, expected: Array) -> bool:
    slack = _TOLERANCE * np.nanmax(np.abs(expected.astype(float)))
    return found.shape == expected.shape and bool(np.allclose(found, expected, 0.0, slack, equal_nan=True))


def miniature(sampler: PartitionSampler, rows: int) -> PartitionSampler:
    """A sampler for the same kernel, under which rows move and clusters come and go."""
    generator = np.random.default_rng(0)
    form, row_loss = _made_up(sampler.form, rows, generator)
    counts, weights = np.arange(rows + 1), generator.uniform(0.5, 1.5, rows)
    weights[1] = 0.0
    unit = 1.0 if isinstance(sampler, GibbsSampler) else row_loss
    costs = Costs(np.where(counts <= 6, unit * counts, np.inf), -0.1 * unit * gammaln(np.maximum(counts, 1)))
    starts = generator.integers(3, size=(2, rows), dtype=np.int32)
    if isinstance(sampler, GibbsSampler):
        rate = 0.0 if sampler.chain.rate == 0 else 2 / row_loss
        chain = sampler.chain._replace(
            seed=0, burn_in=1, thin=1, rate=rate, rate_shape=2.0 * rows, rate_offset=0.0, tempering=1.0
        )
        return GibbsSampler(form=form, costs=costs, weights=weights, starts=starts, chain=chain)
    plan = attempts(1, [1, 2], shuffled=True)
    weighting = (random.EXPONENTIAL, 1.0)
    return Optimizer(
        form=form, costs=costs, weights=weights, attempts=plan, starts=starts, distribution=weighting, max_sweeps=2
    )


def _made_up(form: KernelForm, rows: int, generator: np.random.Generator) -> tuple[KernelForm, float]:
    """The same loss on other rows, and about the loss of one of them."""
    unit = generator.uniform(0.02, 0.98, (rows, form.columns))
    if isinstance(form.model, pairwise.Model):
        upper = np.triu(generator.uniform(0.1, 1.0, (rows, rows)) ** 3, 1)
        return form.with_model(x=unit, matrix=upper + upper.T), 0.1
    if not isinstance(form.model, bregman.Model):
        # Rows and scale go together as 1, and so does a covariance's prior mean.
        return form.with_model(x=6 * unit - 3, scale=0.5), 1.5 * form.columns
    assert form.loss is not None
    low, high = form.model.ranges
    x = low + unit * (high - low)
    row_phi = elementwise(form.loss, "phi", x).sum(axis=1)
    row_loss = float(row_phi.mean() - elementwise(form.loss, "phi", x.mean(axis=0)).sum())
    if row_loss > _TOLERANCE * np.abs(row_phi).max():
        return form.with_model(x=x, row_phi=row_phi), row_loss
    # The rows are so alike that rounding decides every move, so another loss must show that the device works.
    return _made_up(euclidean_form(unit).collapsed(), rows, generator)
