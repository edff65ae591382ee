"""Both ways of working missing cells, against the textbook's conditional normal, taken from the covariance."""

import numpy as np
import pytest

from rwf.engines.mixture.chunks import Chunks
from rwf.mixture.missing import CompiledMissing
from rwf.mixture.model import mixture_of
from rwf.mixture.rows import Rows
from rwf.plugin import Block, Form
from rwf_builtin.families.gaussian import Gaussian
from rwf_builtin.families.missing import FewMissing
from rwf_kernels.cpu.missing_cells import TILE


class Clouds:
    """Some Gaussians and some rows with gaps, in the terms of the `Gaps` contract."""

    def __init__(self, missing, lines, dtype, scale=1.0):
        rng, (self.columns, rows) = np.random.default_rng(0), missing.shape
        roots = rng.normal(size=(lines, self.columns, 3 * self.columns)) / (3 * self.columns) ** 0.5
        self.means, self.covariances = scale * rng.normal(size=(lines, self.columns)), scale**2 * roots @ roots.mT
        self.missing, self.x = missing, np.where(missing, 0, scale * rng.normal(size=missing.shape))
        self.terms, self.pairs = np.vstack([np.ones(rows), self.x]).astype(dtype), np.triu_indices(1 + self.columns)
        places = np.zeros((1 + self.columns,) * 2, int)
        places[self.pairs] = places.T[self.pairs] = np.arange(len(self.pairs[0]))
        self.features = places[1:]
        centring = np.concatenate([-self.means[:, :, None], np.tile(np.eye(self.columns), (lines, 1, 1))], axis=2)
        forms = centring.mT @ np.linalg.inv(self.covariances) @ centring
        self.coefficients = np.ascontiguousarray(forms[:, *self.pairs] * (1 + np.not_equal(*self.pairs)), dtype)

    def conditioned(self, kind):
        gaps, products = kind(self.missing, self.terms, self.features), np.prod(self.terms[list(self.pairs)], axis=0)
        distances = self.coefficients @ products
        spreads = np.linalg.slogdet(2 * np.pi * self.covariances)[1][:, None] + np.zeros(distances.shape)
        spreads, both = spreads.astype(distances.dtype), (distances + spreads).astype(distances.dtype)
        gaps.condition(self.coefficients, both, both)
        return gaps, gaps.condition(self.coefficients, distances, spreads), distances, spreads, both, products

    def textbook(self, row):
        """The distance and log-determinant of the cells that are there; the filled terms and their covariance."""
        seen = ~self.missing[:, row]
        own, across = self.covariances[:, seen][:, :, seen], self.covariances[:, :, seen]
        difference = (self.x[seen, row] - self.means[:, seen])[:, :, None]
        filled = np.c_[np.ones(len(difference)), self.means + (across @ np.linalg.solve(own, difference))[:, :, 0]]
        doubt = np.pad(self.covariances - across @ np.linalg.solve(own, across.mT), ((0, 0), (1, 0), (1, 0)))
        return (
            (difference.mT @ np.linalg.solve(own, difference))[:, 0, 0],
            np.linalg.slogdet(2 * np.pi * own)[1],
            filled,
            doubt,
        )


@pytest.mark.parametrize("kind", [FewMissing, CompiledMissing])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 2e-3), (np.float64, 1e-9)])
@pytest.mark.parametrize(("lines", "repeats"), [(19, 1), (3, 21), (3, 2), (1, 20)])
def test_gaps_are_marginalised_and_filled_as_the_textbook_says(kind, dtype, error, lines, repeats):
    rng = np.random.default_rng(1)
    missing = rng.random((6, 2 * TILE + 9)) < 0.3
    missing[:, TILE : 2 * TILE], missing[2], missing[:, -1] = False, False, True
    clouds = Clouds(missing, lines, dtype)
    gaps, conditionals, distances, spreads, both, products = clouds.conditioned(kind)
    wanted = [np.stack(own, axis=1) for own in zip(*map(clouds.textbook, range(missing.shape[1])), strict=True)]
    np.testing.assert_allclose([distances, spreads, both], [*wanted[:2], wanted[0] + wanted[1]], 0, error)
    weights, other = rng.exponential(size=(2, lines * repeats, missing.shape[1])).astype(dtype)
    filled, doubt = (np.concatenate([own] * repeats) for own in wanted[2:])
    for scaled in (weights, other):
        gaps.add_moments(weights, scaled, conditionals, sums := scaled @ products.T)
        whole = (filled * scaled[:, :, None]).mT @ filled + np.einsum("lr,lrab->lab", weights, doubt)
        np.testing.assert_allclose(sums, whole[:, *clouds.pairs], 0, 10 * error)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_a_determinant_beyond_single_precision_has_its_logarithm(scale):
    clouds = Clouds(np.arange(40)[:, None] >= [2, 5], 2, np.float32, scale)
    spreads = clouds.conditioned(CompiledMissing)[3]
    np.testing.assert_allclose(spreads.T, [clouds.textbook(row)[1] for row in range(2)], 0, 1e-3)


def test_a_precision_that_is_not_positive_gives_no_number():
    clouds = Clouds(np.array([[True], [True], [False]]), 2, np.float32)
    clouds.coefficients[1] *= -1
    assert np.isnan(clouds.conditioned(CompiledMissing)[3][:, 0]).tolist() == [False, True]


@pytest.mark.parametrize(("rows", "kind"), [(400, FewMissing), (4000, CompiledMissing)])
def test_the_whole_tables_gaps_decide_on_compiling_however_small_a_chunk(rows, kind):
    x = np.random.default_rng(0).normal(size=(rows, 2))
    x[::4, 0] = np.nan
    mixture = mixture_of(Form("trial", (Block(Gaussian(x), np.arange(2)),)), Rows(x), np.ones(rows), 0.01, np.float32)
    chunks = Chunks(Rows(x), np.where(np.arange(rows) < 40, 0, -1))
    assert {type(mixture.encode(chunk.rows).blocks[0].imputer) for chunk in chunks} == {kind}
