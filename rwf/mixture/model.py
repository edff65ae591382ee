"""The model: families for the columns, shares for the components, and a background. It has both steps of EM.

A fit maximises Σ w·log((1 − ε)·Σ π_k·f_k(x) + ε·g(x)) plus weak log priors. The background g takes the outliers,
so that they pull at no cluster; its share ε is fixed. Several fits of one form advance at once.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rwf.mixture.missing import CompiledMissing
from rwf.mixture.rows import EncodedRows, Rows
from rwf.mixture.shares import Shares
from rwf.plugin import Array, Block, Family, Form
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu import softmax

LEAST_LOG = -35.0
"""Smaller shares are raised to this, since products of them would be subnormal numbers, which are slow."""
_OUTLYING = 1e-12
"""A row less likely than this to be in any cluster counts for nothing, however large its values."""
_COMPILED_MISSING = 300
"""With fewer missing cells, a table is done before their kernels would compile."""


class Parameters(NamedTuple):
    """Of several fits. Every array begins (fit, component)."""

    log_shares: Array
    blocks: tuple[Array, ...]

    def take(self, fits: Any) -> "Parameters":
        return Parameters(self.log_shares[fits], tuple(block[fits] for block in self.blocks))

    def reordered(self, components: Array | slice) -> "Parameters":
        return self.take((slice(None), components))

    def put(self, fits: Array, others: "Parameters") -> None:
        for own, other in zip((self.log_shares, *self.blocks), (others.log_shares, *others.blocks), strict=True):
            own[fits] = other


class Expectation(NamedTuple):
    odds: Array
    """(fit, component, row): responsibilities, each row's multiplied by its `total`."""
    total: Array
    inside: Array
    """(fit, row): the chance of belonging to any cluster rather than to the background."""
    log_density: Array
    latent: tuple[Any, ...]

    @property
    def responsibilities(self) -> Array:
        """Given that the row belongs to a cluster."""
        return np.asarray(self.odds / self.total[:, None])


class Allocation(NamedTuple):
    gains: Array
    """Each fit's weighted log-likelihood."""
    log_density: Array
    shares: Array
    """(fit, component, row): the weights, shared out among the components and the background."""
    labels: Array | None
    latent: tuple[Any, ...]


class Statistics(NamedTuple):
    sizes: Array
    blocks: tuple[Any, ...]

    @property
    def summed(self) -> bool:
        """Whether every family's are an array of sums, and not the rows themselves."""
        return all(isinstance(sums, np.ndarray) for sums in self.blocks)

    def plus(self, other: "Statistics | None") -> "Statistics":
        if other is None:
            return self
        return Statistics(
            self.sizes + other.sizes, tuple(a + b for a, b in zip(self.blocks, other.blocks, strict=True))
        )


Step = Callable[[Array, Parameters], tuple[Array, Statistics]]
"""Of the fits with these numbers. Parameters may be of one fit that stands for all."""


@dataclass(frozen=True)
class Mixture:
    """A form with all that EM needs besides the rows."""

    form: Form
    shares: Shares
    overall: tuple[Array, ...]
    """Each block's fit of one cluster, for the background."""
    outlier_share: float
    """ε. At 0 there are no priors either."""
    dtype: Any
    compiled: bool = False
    """Whether steps go through a kernel, which needs single precision. A small table is done before it compiles."""

    @property
    def families(self) -> list[Family]:
        return [block.family for block in self.form.blocks]

    @property
    def measure(self) -> str:
        """Forms for which this is equal have the same `log_jacobian`."""
        return " ".join([self.form.scale, *(family.name for family in self.families)])

    def with_families(self, families: Sequence[Family]) -> "Mixture":
        blocks = tuple(Block(family, block.columns) for family, block in zip(families, self.form.blocks, strict=True))
        return replace(self, form=replace(self.form, blocks=blocks))

    def encode(self, rows: Rows) -> EncodedRows:
        def afresh() -> EncodedRows:
            blocks = tuple(encoded(block, rows, self.dtype) for block in self.form.blocks)
            each = zip(self.families, blocks, self.overall, strict=True)
            background = sum(
                (family.log_background(*own) for family, *own in each),
                np.full(rows.count, math.log(self.outlier_share) if self.outlier_share else -np.inf),
            )
            return EncodedRows(blocks, background.astype(self.dtype), rows.known, rows.covariates)

        return rows.kept((self.form.name, self.outlier_share), afresh, shared=True)

    def is_linear(self, rows: EncodedRows) -> bool:
        return all(family.is_linear(own) for family, own in zip(self.families, rows.blocks, strict=True))

    def log_jacobian(self, x: Any) -> Array:
        parts = (block.family.log_jacobian(columns_of(x, block)) for block in self.form.blocks)
        return np.asarray(sum(parts, np.zeros(x.shape[0])))

    def log_densities(
        self, rows: EncodedRows, parameters: Parameters, exact: bool = False
    ) -> tuple[Array, tuple[Any, ...]]:
        """(fit, component, row), and what is latent. If `exact`, they are proper ones, not those that EM works with."""
        blocks = zip(self.families, rows.blocks, parameters.blocks, strict=True)
        parts = [(family.log_density(*own), None) if exact else family.expect(*own) for family, *own in blocks]
        total = np.require(parts[0][0], self.dtype, ["C", "W"])
        for density, _ in parts[1:]:
            total += density
        if (offsets := self.shares.row_offsets(rows, total.shape[1])) is not None:
            total += offsets
        return total, tuple(latent for _, latent in parts)

    def expect(self, rows: EncodedRows, parameters: Parameters, exact: bool = False) -> Expectation:
        odds, latent = self.log_densities(rows, parameters, exact)
        odds += (parameters.log_shares + math.log1p(-self.outlier_share)).astype(self.dtype)[:, :, None]
        top = odds.max(axis=1)
        odds -= top[:, None]
        np.exp(odds.clip(LEAST_LOG, 0, out=odds), out=odds)
        total = odds.sum(axis=1)
        outside = np.exp((rows.background - top).clip(LEAST_LOG, -LEAST_LOG))
        outside += total
        log_density = np.maximum(top + np.log(outside), rows.background)
        return Expectation(odds, total, total / outside, log_density, latent)

    def gather(self, rows: EncodedRows, weights: Array, latent: Sequence[Any] | None = None) -> Statistics:
        """`weights` are (fit, component, row)."""
        blocks = zip(self.families, rows.blocks, latent or [None] * len(rows.blocks), strict=True)
        sums = tuple(family.statistics(own, weights, hidden) for family, own, hidden in blocks)
        return Statistics((weights @ np.ones(weights.shape[2], weights.dtype)).astype(float), sums)

    def step(self, rows: EncodedRows, weights: Array, parameters: Parameters) -> tuple[Array, Statistics]:
        """Each fit's weighted log-likelihood, and what its M step needs. `weights` are (fit, row)."""
        found = self.share_out(rows, weights, parameters)
        return found.gains, self.gather(rows, found.shares, found.latent)

    def first_step(self, rows: EncodedRows, weights: Array, start: Parameters) -> tuple[Array, Statistics]:
        """The `step` of several fits that begin as one, so that one E step serves them all."""
        found = self.share_out(rows, np.ones((1, weights.shape[1]), weights.dtype), start)
        return weights @ found.log_density[0], self.gather(rows, weights[:, None] * found.shares, found.latent)

    def settled_step(self, rows: EncodedRows, weights: Array) -> Step | None:
        """For rows that stay in one cluster, if every family can sum in advance what no fit changes."""
        each = zip(self.families, rows.blocks, strict=True)
        steps = [step for family, own in each if (step := family.settled_step(own, weights[:, None]))]
        sizes = weights.sum(axis=1, dtype=float, keepdims=True)

        def whole(fits: Array, parameters: Parameters) -> tuple[Array, Statistics]:
            gains, sums = zip(
                *(step(fits, own) for step, own in zip(steps, parameters.blocks, strict=True)), strict=True
            )
            shares = sizes[fits] * (parameters.log_shares + math.log1p(-self.outlier_share))
            return sum(gains, shares[:, 0]), Statistics(sizes[fits], sums)

        return whole if len(steps) == len(rows.blocks) else None

    def share_out(
        self, rows: EncodedRows, weights: Array, parameters: Parameters, uniforms: Array | None = None
    ) -> Allocation:
        """With `uniforms` (fit, row), labels are sampled too."""
        if self.compiled:
            return self._share_out_compiled(rows, weights, parameters, uniforms)
        found, labels = self.expect(rows, parameters), None
        if uniforms is not None:
            labels = (np.cumsum(found.odds[:, :-1], axis=1) < (uniforms * found.total)[:, None]).sum(axis=1)
        scales = weights * (found.inside > _OUTLYING) * found.inside / found.total
        shares = np.multiply(found.odds, scales[:, None], out=found.odds)
        return Allocation(
            (weights * found.log_density).sum(axis=1, dtype=float), found.log_density, shares, labels, found.latent
        )

    def _share_out_compiled(
        self, rows: EncodedRows, weights: Array, parameters: Parameters, uniforms: Array | None
    ) -> Allocation:
        shares, latent = self.log_densities(rows, parameters)
        log_shares = np.require(parameters.log_shares + math.log1p(-self.outlier_share), np.float32, "C")
        weights, out = np.require(weights, np.float32, ["C", "W"]), np.empty((3, *weights.shape), np.float32)
        left = np.empty((0, 0), np.float32) if uniforms is None else np.array(uniforms, np.float32, order="C")
        kernel = compile_kernel(softmax.share_out)
        kernel(shares, log_shares, rows.background, weights, left, out, np.empty(softmax.TILE, np.float32))
        top, total, labels = out
        top += np.log(total, out=total)
        gains = np.einsum("fr,fr->f", weights, np.maximum(top, rows.background, out=top)).astype(float)
        return Allocation(gains, top, shares, None if uniforms is None else labels, latent)

    def maximize(self, statistics: Statistics, previous: Parameters | None) -> Parameters:
        blocks = zip(
            self.families, statistics.blocks, previous.blocks if previous else [None] * len(self.overall), strict=True
        )
        fitted = tuple(family.maximize(sums, before) for family, sums, before in blocks)
        return Parameters(self.shares.maximize(statistics.sizes), fitted)

    def log_prior(self, parameters: Parameters) -> Array:
        shares = self.shares.log_prior(parameters.log_shares)
        return np.asarray(
            shares + sum(f.log_prior(own) for f, own in zip(self.families, parameters.blocks, strict=True))
        )

    def expected_gain(self, statistics: Statistics, parameters: Parameters) -> Array:
        """For each fit, the expected log-likelihood of the rows behind statistics that are `summed`."""
        total = (statistics.sizes * (parameters.log_shares + math.log1p(-self.outlier_share))).sum(axis=1)
        for family, sums, own in zip(self.families, statistics.blocks, parameters.blocks, strict=True):
            total += family.summed_log_density(sums, own)
        return np.asarray(total)

    def n_parameters(self, components: int) -> float:
        return self.shares.n_parameters(components) + sum(own.n_parameters(components) for own in self.families)

    def tuned(self, rows: EncodedRows, weights: Array, latent: Sequence[Any] | None = None) -> "Mixture":
        """`weights` are one fit's, (1, cluster, row)."""
        sums = self.gather(rows, weights, latent).blocks
        blocks = zip(self.families, rows.blocks, latent or [None] * len(sums), sums, strict=True)
        return self.with_families([family.tuned(own, weights, hidden, total) for family, own, hidden, total in blocks])


def mixture_of(form: Form, rows: Rows, weights: Array, outlier_share: float, dtype: Any) -> Mixture:
    if not outlier_share:
        plain = (Block(block.family.replace(prior_rows=0.0), block.columns) for block in form.blocks)
        form = replace(form, blocks=tuple(plain))
    whole = weights[None, None].astype(dtype)
    overall = tuple(block.family.fit(encoded(block, rows, dtype), whole, None) for block in form.blocks)
    if outlier_share:  # a discrete background is fitted to these very rows, which in a short, wide table favours it
        fitted = sum(own.family.n_parameters(1) for own in form.blocks if not own.family.continuous)
        outlier_share *= math.exp(-min(2 * fitted / len(weights), 200))
    return Mixture(form, Shares() if outlier_share else Shares(0.0), overall, outlier_share, dtype)


def encoded(block: Block, rows: Rows, dtype: Any) -> Any:
    def afresh() -> Any:
        found = block.family.encode(x := block.given(rows.x, rows.covariates), dtype)
        many = isinstance(x, np.ndarray) and np.isnan(x).sum() * rows.table.shape[0] >= _COMPILED_MISSING * len(x)
        return block.family.accelerated(found, CompiledMissing) if many else found

    return rows.kept((block.family.encoding, block.columns.tobytes()), afresh)


def columns_of(x: Any, block: Block) -> Any:
    return x if np.array_equal(block.columns, np.arange(x.shape[1])) else x[:, block.columns]
