"""The example plugin's family, as its author and its user meet it."""

import numpy as np
import pytest
from rwf_example import Laplace
from scipy import stats

import rwf
from rwf.plugin.registry import Entry, registry


def test_it_conforms_and_its_density_is_scipys():
    rwf.testing.check_family(Laplace)
    x = np.array([[0.5], [3.0]])
    found = Laplace(x).log_density(x, np.array([[[1.0, 2.0]]]))[0, 0]
    assert found == pytest.approx(stats.laplace.logpdf(x[:, 0], 1, 2))


def test_it_runs_beside_the_built_in_families_and_is_stored(monkeypatch, tmp_path):
    monkeypatch.setitem(registry().entries["family"], "laplace", Entry(Laplace, "rwf-example"))
    rng, groups = np.random.default_rng(0), np.arange(120) % 2
    x = np.c_[12 * groups + rng.laplace(size=120), rng.normal(size=120)]
    x[0, 1] = np.nan
    loss = {"families": {"c1": "laplace"}}
    rwf.run(x, method="mixture", loss=loss, clusters=2, draws=8, seed=1, out=tmp_path / "fit.zarr")
    fit = rwf.open(tmp_path / "fit.zarr")
    labels = rwf.summarize(fit)["labels"].values
    assert np.array_equal(labels == labels[1], groups == 1)
    assert rwf.predict(fit, [[12.0, 0.0]]).values.argmax() == labels[1]
