"""`format-1.zarr` is a run of rwf 0.1.0 on a made-up table. Every release must open it whole: never write it anew."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rwf
from rwf.store.tree import data_hash, table_of

STORE = Path(__file__).with_name("format-1.zarr")
NAN = np.nan
NAMES = [f"s{number:02}" for number in range(1, 11)]
AXES = {"column": ["width", "höhe"], "row": NAMES[:3] + NAMES[4:]}
DRAWS = {"chain": [0], "draw": [0, 1, 2, 3, 4]}
CONTENT = {
    "posterior": {
        **DRAWS,
        **AXES,
        "cluster": [0, 1, 2],
        "labels": [[[0, 0, 0, 0, 1, 1, 1, 1, last] for last in (2, 0, 2, 2, 2)]],
        "n_clusters": [[3, 2, 3, 3, 3]],
        "centers": [
            [
                [[0.9105, 2.0962], [4.9473, 7.0534], [2.4148, 3.9172]],
                [[0.946, 2.1706], [4.9975, 7.1633], [NAN, NAN]],
                [[0.8688, 1.9936], [4.9747, 7.0955], [2.4507, 3.959]],
                [[0.9202, 2.1219], [5.0149, 7.1142], [2.4925, 4.0076]],
                [[0.9631, 2.2066], [5.022, 6.9817], [2.4421, 3.9489]],
            ]
        ],
        "covariance": [[[0.1064, 0.1625], [0.0698, 0.1099], [0.049, 0.0715], [0.0882, 0.1341], [0.0701, 0.1002]]],
    },
    "sample_stats": {
        **DRAWS,
        "objective": [[-2.3341, -20.5722, -36.2544, -6.3443, -11.5905]],
        "sweeps": [[1, 2, 1, 1, 1]],
        "converged": [[True] * 5],
    },
    "observed_data": {
        **AXES,
        "data": [[1, 2], [1.2, 2.3], [0.8, 1.9], [0.9, 2.4], [5, 7], [5.3, 6.8], [4.8, 7.3], [5.1, 7.2], [2.4, 3.9]],
        "row_weights": [1, 1, 2, 1, 1, 1, 0.5, 1, 1],
    },
    "input": {
        "names": NAMES,
        "kept": [name != "s04" for name in NAMES],
        "dropped_values": [[1.1, NAN]],
        "aside_column": ["site", "weight"],
        "aside": [
            ["north", "north", "north", "north", "east", "east", "south", "south", "", "south"],
            ["1", "1", "2", "1", "1", "1", "1", "0.5", "1", "1"],
        ],
    },
    "pilot": {"clusters": [1, 2, 3, 4], "score": [28.2796, 14.9289, 11.0989, 13.5581]},
}


@pytest.mark.parametrize(
    "opener", [rwf.open, lambda path: xr.open_datatree(path, engine="zarr")], ids=["rwf", "xarray"]
)
def test_every_value_is_read(opener):
    fit = opener(STORE)
    assert set(fit.children) == set(CONTENT)
    for group, variables in CONTENT.items():
        assert set(fit[group].variables) == set(variables)
        for name, expected in variables.items():
            if (values := fit[group][name].values).dtype.kind == "f":
                np.testing.assert_allclose(values, np.array(expected, float), rtol=0, atol=5e-5, strict=True)
            else:
                assert values.tolist() == expected
    assert fit["posterior/centers"].dims == ("chain", "draw", "cluster", "column")
    assert fit["pilot"].attrs["chosen"] == 3
    assert (fit.attrs["format_version"], fit.attrs["complete"], fit.attrs["draws_done"]) == (1, True, [5])
    assert json.loads(fit.attrs["config"])["prior"]["penalty"] == 2


def test_its_data_still_has_the_hash_that_resuming_compares():
    fit = rwf.open(STORE)
    assert data_hash(table_of(fit)) == fit.attrs["data_hash"]


@pytest.mark.filterwarnings("error::rwf.RwfWarning")
def test_it_can_be_summarised_and_its_model_rebuilt():
    fit = rwf.open(STORE)
    labels = rwf.summarize(fit)["labels"].values
    assert [len(set(labels[rows])) for rows in (slice(4), slice(4, 8), slice(9))] == [1, 1, 3]
    assert rwf.predict(fit, [[5.0, 7.1]]).values.argmax() == labels[4]
