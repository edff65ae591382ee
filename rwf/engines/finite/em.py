"""Weighted EM for several fits of one form at once (Dempster, Laird and Rubin 1977).

A fit maximises Σ w·log((1 − ε)·Σ π_k·f_k(x) + ε·g(x)) plus weak log priors. The background g takes the wild
rows, so that they pull at no cluster; its share ε is fixed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rwf.engines.finite.gaps import CompiledGaps
from rwf.plugin import Array, Block, Family, Form
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu import softmax

LEAST_LOG = -35.0
"""Smaller shares are raised to this, since products of them would be subnormal numbers, which are slow."""
_PRIOR_ROWS = 0.5
_WILD = 1e-12
"""A row less likely than this to be in any cluster counts for nothing, however large its values."""
_COMPILED_GAPS = 300
"""With fewer missing cells, a table is done before their kernels would compile."""


class Parameters(NamedTuple):
    """Of several fits. Every array begins (fit, cluster)."""

    log_shares: Array
    blocks: tuple[Array, ...]

    def take(self, fits: Any) -> "Parameters":
        return Parameters(self.log_shares[fits], tuple(block[fits] for block in self.blocks))

    def reordered(self, clusters: Array | slice) -> "Parameters":
        return self.take((slice(None), clusters))

    def put(self, fits: Array, others: "Parameters") -> None:
        for own, other in zip((self.log_shares, *self.blocks), (others.log_shares, *others.blocks), strict=True):
            own[fits] = other


class Rows(NamedTuple):
    """Some rows as each block of a form wants them."""

    blocks: tuple[Any, ...]
    background: Array
    """log(ε·g(x))"""


class Expectation(NamedTuple):
    odds: Array
    """(fit, cluster, row): responsibilities, each row's multiplied by its `total`."""
    total: Array
    inside: Array
    """(fit, row): the chance of belonging to any cluster rather than to the background."""
    log_density: Array
    latent: tuple[Any, ...]

    @property
    def responsibilities(self) -> Array:
        """Given that the row belongs to a cluster."""
        return np.asarray(self.odds / self.total[:, None])


class Shares(NamedTuple):
    gains: Array
    """Each fit's weighted log-likelihood."""
    log_density: Array
    shares: Array
    """(fit, cluster, row): the weights, shared out among the clusters and the background."""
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
    overall: tuple[Array, ...]
    """Each block's fit of one cluster, for the background."""
    wild_share: float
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

    def encode(self, x: Any, known: dict[Any, Any] | None = None, share: float = 1.0) -> Rows:
        """`known` keeps the encodings of these rows, for other forms. They are this `share` of the table."""
        known = {} if known is None else known
        blocks = tuple(encoded(block, x, self.dtype, known, share) for block in self.form.blocks)
        background = np.full(x.shape[0], math.log(self.wild_share) if self.wild_share else -np.inf)
        for family, rows, overall in zip(self.families, blocks, self.overall, strict=True):
            background += family.log_background(rows, overall)
        return Rows(blocks, background.astype(self.dtype))

    def is_linear(self, rows: Rows) -> bool:
        return all(family.is_linear(own) for family, own in zip(self.families, rows.blocks, strict=True))

    def log_jacobian(self, x: Any) -> Array:
        parts = (block.family.log_jacobian(columns_of(x, block)) for block in self.form.blocks)
        return np.asarray(sum(parts, np.zeros(x.shape[0])))

    def log_densities(self, rows: Rows, parameters: Parameters, exact: bool = False) -> tuple[Array, tuple[Any, ...]]:
        """(fit, cluster, row), and what is latent. If `exact`, they are proper ones, not those that EM works with."""
        blocks = zip(self.families, rows.blocks, parameters.blocks, strict=True)
        parts = [(family.log_density(*own), None) if exact else family.expect(*own) for family, *own in blocks]
        total = np.require(parts[0][0], self.dtype, ["C", "W"])
        for density, _ in parts[1:]:
            total += density
        return total, tuple(latent for _, latent in parts)

    def expect(self, rows: Rows, parameters: Parameters, exact: bool = False) -> Expectation:
        odds, latent = self.log_densities(rows, parameters, exact)
        odds += (parameters.log_shares + math.log1p(-self.wild_share)).astype(self.dtype)[:, :, None]
        top = odds.max(axis=1)
        odds -= top[:, None]
        np.exp(odds.clip(LEAST_LOG, 0, out=odds), out=odds)
        total = odds.sum(axis=1)
        outside = np.exp((rows.background - top).clip(LEAST_LOG, -LEAST_LOG))
        outside += total
        log_density = np.maximum(top + np.log(outside), rows.background)
        return Expectation(odds, total, total / outside, log_density, latent)

    def gather(self, rows: Rows, weights: Array, latent: Sequence[Any] | None = None) -> Statistics:
        """`weights` are (fit, cluster, row)."""
        blocks = zip(self.families, rows.blocks, latent or [None] * len(rows.blocks), strict=True)
        sums = tuple(family.statistics(own, weights, hidden) for family, own, hidden in blocks)
        return Statistics((weights @ np.ones(weights.shape[2], weights.dtype)).astype(float), sums)

    def step(self, rows: Rows, weights: Array, parameters: Parameters) -> tuple[Array, Statistics]:
        """Each fit's weighted log-likelihood, and what its M step needs. `weights` are (fit, row)."""
        found = self.share_out(rows, weights, parameters)
        return found.gains, self.gather(rows, found.shares, found.latent)

    def first_step(self, rows: Rows, weights: Array, start: Parameters) -> tuple[Array, Statistics]:
        """The `step` of several fits that begin as one, so that one E step serves them all."""
        found = self.share_out(rows, np.ones((1, weights.shape[1]), weights.dtype), start)
        return weights @ found.log_density[0], self.gather(rows, weights[:, None] * found.shares, found.latent)

    def settled_step(self, rows: Rows, weights: Array) -> Step | None:
        """For rows that stay in one cluster, if every family can sum in advance what no fit changes."""
        each = zip(self.families, rows.blocks, strict=True)
        steps = [step for family, own in each if (step := family.settled_step(own, weights[:, None]))]
        sizes = weights.sum(axis=1, dtype=float, keepdims=True)

        def whole(fits: Array, parameters: Parameters) -> tuple[Array, Statistics]:
            gains, sums = zip(
                *(step(fits, own) for step, own in zip(steps, parameters.blocks, strict=True)), strict=True
            )
            shares = sizes[fits] * (parameters.log_shares + math.log1p(-self.wild_share))
            return sum(gains, shares[:, 0]), Statistics(sizes[fits], sums)

        return whole if len(steps) == len(rows.blocks) else None

    def share_out(self, rows: Rows, weights: Array, parameters: Parameters, uniforms: Array | None = None) -> Shares:
        """With `uniforms` (fit, row), labels are sampled too."""
        if self.compiled:
            return self._share_out_compiled(rows, weights, parameters, uniforms)
        found, labels = self.expect(rows, parameters), None
        if uniforms is not None:
            labels = (np.cumsum(found.odds[:, :-1], axis=1) < (uniforms * found.total)[:, None]).sum(axis=1)
        scales = weights * (found.inside > _WILD) * found.inside / found.total
        shares = np.multiply(found.odds, scales[:, None], out=found.odds)
        return Shares(
            (weights * found.log_density).sum(axis=1, dtype=float), found.log_density, shares, labels, found.latent
        )

    def _share_out_compiled(self, rows: Rows, weights: Array, parameters: Parameters, uniforms: Array | None) -> Shares:
        shares, latent = self.log_densities(rows, parameters)
        log_shares = np.require(parameters.log_shares + math.log1p(-self.wild_share), np.float32, "C")
        weights, out = np.require(weights, np.float32, ["C", "W"]), np.empty((3, *weights.shape), np.float32)
        left = np.empty((0, 0), np.float32) if uniforms is None else np.array(uniforms, np.float32, order="C")
        kernel = compile_kernel(softmax.share_out)
        kernel(shares, log_shares, rows.background, weights, left, out, np.empty(softmax.TILE, np.float32))
        top, total, labels = out
        top += np.log(total, out=total)
        gains = np.einsum("fr,fr->f", weights, np.maximum(top, rows.background, out=top)).astype(float)
        return Shares(gains, top, shares, None if uniforms is None else labels, latent)

    def maximize(self, statistics: Statistics, previous: Parameters | None) -> Parameters:
        sizes = statistics.sizes + (_PRIOR_ROWS if self.wild_share else 1e-300)
        blocks = zip(
            self.families, statistics.blocks, previous.blocks if previous else [None] * len(self.overall), strict=True
        )
        fitted = tuple(family.maximize(sums, before) for family, sums, before in blocks)
        return Parameters(np.log(sizes / sizes.sum(axis=1, keepdims=True)), fitted)

    def log_prior(self, parameters: Parameters) -> Array:
        shares = _PRIOR_ROWS * bool(self.wild_share) * parameters.log_shares.sum(axis=1)
        return np.asarray(
            shares + sum(f.log_prior(own) for f, own in zip(self.families, parameters.blocks, strict=True))
        )

    def n_parameters(self, clusters: int) -> float:
        return clusters - 1 + sum(family.n_parameters(clusters) for family in self.families)

    def tuned(self, rows: Rows, weights: Array, latent: Sequence[Any] | None = None) -> "Mixture":
        """`weights` are one fit's, (1, cluster, row)."""
        sums = self.gather(rows, weights, latent).blocks
        blocks = zip(self.families, rows.blocks, latent or [None] * len(sums), sums, strict=True)
        return self.with_families([family.tuned(own, weights, hidden, total) for family, own, hidden, total in blocks])


def mixture_of(form: Form, x: Any, weights: Array, wild_share: float, dtype: Any, known: dict[Any, Any]) -> Mixture:
    if not wild_share:
        plain = (Block(block.family.replace(prior_rows=0.0), block.columns) for block in form.blocks)
        form = replace(form, blocks=tuple(plain))
    whole = weights[None, None].astype(dtype)
    overall = tuple(block.family.fit(encoded(block, x, dtype, known), whole, None) for block in form.blocks)
    return Mixture(form, overall, wild_share, dtype)


def encoded(block: Block, x: Any, dtype: Any, known: dict[Any, Any], share: float = 1.0) -> Any:
    key = block.family.encoding, block.columns.tobytes()
    if key not in known:
        rows = block.family.encode(own := columns_of(x, block), dtype)
        many_gaps = isinstance(own, np.ndarray) and np.isnan(own).sum() >= _COMPILED_GAPS * share
        known[key] = block.family.accelerated(rows, CompiledGaps) if many_gaps else rows
    return known[key]


def columns_of(x: Any, block: Block) -> Any:
    return x if np.array_equal(block.columns, np.arange(x.shape[1])) else x[:, block.columns]
