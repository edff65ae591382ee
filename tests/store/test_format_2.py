"""`format-2.zarr` is a run of rwf 0.3.0 on a table in parts. Every release must open it whole: never write it anew."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rwf

STORE = Path(__file__).with_name("format-2.zarr")


def its_table():
    """Two groups that lie far apart."""
    turn = np.arange(600)
    return pd.DataFrame({"a": np.sin(turn) + 20 * (turn >= 400), "b": np.cos(1.7 * turn)})


def test_rwf_reads_all_that_xarray_does():
    ours, plain = rwf.open(STORE), xr.open_datatree(STORE, engine="zarr")
    assert (plain.attrs["format_version"], plain["all_rows"].attrs["rows"]) == (2, 600)
    assert plain["posterior"]["labels"].shape == (1, 5, 100)
    for name, group in plain.children.items():
        for variable in group.variables:
            np.testing.assert_array_equal(ours[name][variable].values, group[variable].values)


def test_its_sizes_centres_and_predictions_are_those_of_all_rows():
    table, summary = its_table(), rwf.summarize(STORE)
    assert summary["size"].values.tolist() == [400, 200]
    assert summary["center"].values == pytest.approx(np.array([table[:400].mean(), table[400:].mean()]), abs=1e-3)
    assert rwf.predict(STORE, table).argmax("cluster").values.tolist() == [0] * 400 + [1] * 200
