import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from sklearn.decomposition import PCA

import rwf
from rwf.numerics.components import principal_axes
from rwf.numerics.partitions import matching
from rwf.numerics.rows import count_distinct, row_hashes


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_principal_axes_are_scikit_learns(form):
    x = np.random.default_rng(0).normal(size=(200, 40)) * 0.7 ** np.arange(40) + 3
    squares, axes = principal_axes(form(x), x.mean(axis=0), 4)
    wanted = PCA(4).fit(x)
    assert squares[:4] == pytest.approx(wanted.singular_values_**2)
    assert np.abs(wanted.components_ @ axes[:, :4]) == pytest.approx(np.eye(4), abs=1e-6)


@pytest.mark.parametrize("shape", [(3, 3), (2, 5), (5, 2)])
def test_a_matching_is_as_good_as_scipys(shape):
    for likeness in np.random.default_rng(0).random((20, *shape)):
        assert likeness[matching(likeness)].sum() == likeness[linear_sum_assignment(likeness, maximize=True)].sum()


def test_only_equal_rows_have_equal_hashes(monkeypatch):
    monkeypatch.setattr("rwf.numerics.rows._BLOCK_CELLS", 999)
    x = np.random.default_rng(0).integers(-2, 3, size=(3000, 5)) * 1.0
    assert len(set(row_hashes(x))) == len(np.unique(x, axis=0)) == count_distinct(x, 5000)
    assert (row_hashes(csr_array(x)) == row_hashes(x)).all()
    assert count_distinct(np.array([[0.0, np.nan], [-0.0, -np.nan]]), 2) == 1


@pytest.mark.parametrize("method", ["mixture", "k-means"])
def test_more_clusters_than_distinct_rows_are_refused(method):
    with pytest.raises(rwf.InputError, match="3 distinct rows"):
        rwf.run(np.tile([[1.0, 2], [4, 1], [9, 9]], (10, 1)), method=method, clusters=5, seed=1)
