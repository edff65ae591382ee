"""A mixture's draws with the steps of EM on a device: CuPy takes the products, and kernels what lies between them.

The M steps are small and stay on the host, as do the weights and the sampling of labels from the finished fit.
"""

import copy
import math
import warnings
import weakref
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from rwf.engines.mixture.chunks import Chunk, Chunks
from rwf.engines.mixture.sampler import MixtureSampler
from rwf.errors import RwfWarning, listed
from rwf.execution.device import Device, current_device
from rwf.mixture.model import LEAST_LOG, Mixture, Parameters, Statistics
from rwf.mixture.rows import EncodedRows
from rwf.plugin import Array
from rwf_kernels.cuda import mixture as kernels

_CHUNK_ROWS = 2**16
_BLOCKS_A_THREAD = 8
"""A launch has at most so many blocks for each thread of a block: 1,024 on a GPU."""
_TOLERANCE = 1e-2
"""Of the self-check, as a share of the largest sum. The CPU may work in single precision."""
_resident: dict[tuple[int, int], Any] = {}
"""The device's copies of encoded rows, for as long as the host keeps its own."""


class DeviceMixture(Mixture):
    """It holds nothing of a device, so it can be pickled."""

    def step(self, rows: EncodedRows, weights: Array, parameters: Parameters) -> tuple[Array, Statistics]:
        self.check(rows, parameters)
        return self._step(rows, weights, parameters)

    def first_step(self, rows: EncodedRows, weights: Array, start: Parameters) -> tuple[Array, Statistics]:
        """The host takes it only where that is a single product."""
        if self.is_linear(rows):
            return super().first_step(rows, weights, start)
        return self.step(rows, weights, start.take(np.zeros(len(weights), int)))

    def check(self, rows: EncodedRows, parameters: Parameters) -> None:
        current_device().check_once(("mixture", self.form.name), lambda: self._fault(rows, parameters))

    def _step(self, rows: EncodedRows, weights: Array, parameters: Parameters) -> tuple[Array, Statistics]:
        device = current_device()
        with device.lock:
            shape = (*parameters.log_shares.shape, len(rows.background))
            device.how_many(8 * math.prod(shape) * (2 + len(rows.blocks)), "A step of EM", "Use --device cpu.")
            densities, blocks = device.zeros(shape), _blocks(device, weights.size)
            own = zip(self.families, rows.blocks, parameters.blocks, strict=True)
            gatherers = [_add_block(device, *block, densities) for block in own]
            if (offsets := self.shares.row_offsets(rows, shape[1])) is not None:
                densities += device.put(offsets)
            log_shares, gains = device.put(parameters.log_shares + math.log1p(-self.outlier_share)), device.put(weights)
            background = _on_device(device, rows.background)
            kernel = device.kernel(kernels.share_out)
            device.launch(kernel, blocks, densities, log_shares, background, LEAST_LOG, blocks, gains)
            sizes = device.get(densities.sum(axis=2))
            return device.get(gains.sum(axis=1)), Statistics(sizes, tuple(gather(sizes) for gather in gatherers))

    def _fault(self, rows: EncodedRows, parameters: Parameters) -> str | None:
        """How a step on the device differs from the CPU's, if it does."""
        weights = np.random.default_rng(0).exponential(size=(2, len(rows.background))).astype(self.dtype)
        twice = parameters.take([0, 0])
        found, expected = self._step(rows, weights, twice), super().step(rows, weights, twice)
        pairs = zip(_arrays(*found), _arrays(*expected), strict=True)
        scale = _TOLERANCE * weights.sum(axis=1).max()
        if all(np.allclose(ours, theirs, 0, max(scale, _TOLERANCE * np.abs(theirs).max())) for ours, theirs in pairs):
            return None
        return "a step of EM differs from the CPU's"


def on_device(sampler: MixtureSampler, here: bool) -> MixtureSampler:
    """If the device is `here`, and not on Dask workers, it is checked at once."""
    optima = [replace(own, mixture=_as_device_mixture(own.mixture)) for own in sampler.optima]
    chunks, on_host = _widened(sampler.chunks), set[str]()
    for optimum in optima:
        mixture = optimum.mixture
        for rows in (mixture.encode(chunk.rows) for chunk in chunks):
            blocks = zip(mixture.families, rows.blocks, optimum.parameters.blocks, strict=True)
            on_host |= {family.treatment or family.name for family, *own in blocks if not family.as_products(*own)}
        if here and isinstance(mixture, DeviceMixture):
            mixture.check(mixture.encode(chunks.chunks[0].rows), optimum.parameters)
    if on_host:
        warnings.warn(
            f"The densities and sums of the columns taken as {listed(sorted(on_host))} stay on the CPU: they have "
            "missing cells, or their family is no matrix product. --device cpu may be faster.",
            RwfWarning,
            stacklevel=5,
        )
    return replace(sampler, optima=optima, chunks=chunks, labels_in_steps=False)


def _as_device_mixture(mixture: Mixture) -> DeviceMixture:
    return DeviceMixture(**{field.name: getattr(mixture, field.name) for field in fields(mixture)})


def _widened(chunks: Chunks) -> Chunks:
    """The same rows in the same order. The CPU's chunks fit its cache, and would leave a GPU idle."""
    wide, joined = copy.copy(chunks), list[Chunk]()
    for chunk in chunks:
        alike = bool(joined) and joined[-1][2:] == chunk[2:]
        if alike and chunk.span.stop - joined[-1].span.start <= _CHUNK_ROWS:
            span = slice(joined.pop().span.start, chunk.span.stop)
            chunk = chunk._replace(rows=chunks.rows(span), span=span)
        joined.append(chunk)
    wide.chunks = joined
    return wide


def _add_block(device: Device, family: Any, rows: Any, parameters: Array, densities: Any) -> Any:
    """Add one block's log densities. Gives what makes its statistics, once `densities` hold the rows' weights."""
    if (products := family.as_products(rows, parameters)) is None:
        own, latent = family.expect(rows, parameters)
        densities += device.put(own)
        return lambda sizes: family.statistics(rows, device.get(densities), latent)
    features, lines = _on_device(device, products.features), math.prod(densities.shape[:2])
    values = (device.put(products.coefficients).reshape(lines, -1) @ features).reshape(densities.shape)
    if products.student is None:
        densities += values
    else:
        (levels, degrees, power), blocks = products.student, _blocks(device, densities[:, 0].size)
        arguments = (values, device.put(levels), float(degrees), float(power), blocks, densities)
        device.launch(device.kernel(kernels.add_student), blocks, *arguments)

    def gather(sizes: Array) -> Any:
        scaled = densities if products.student is None else densities * values
        return products.statistics(sizes, device.get(scaled.reshape(lines, -1) @ features.T).reshape(*sizes.shape, -1))

    return gather


def _on_device(device: Device, values: Array) -> Any:
    key = id(device), id(values)
    if key in _resident:
        return _resident[key]
    device.how_many(8 * values.size, "A part of the table", "Use fewer columns, or --device cpu.")
    there = device.put(values)
    if device.fits(16 * 8 * values.size):  # the rest of the room is for the steps
        _resident[key] = there
        weakref.finalize(values, _resident.pop, key, None)
    return there


def _blocks(device: Device, items: int) -> int:
    return min(-(-items // device.threads), _BLOCKS_A_THREAD * device.threads)


def _arrays(gains: Array, statistics: Statistics) -> Iterator[Array]:
    yield from (gains, statistics.sizes, *(sums for sums in statistics.blocks if isinstance(sums, np.ndarray)))
