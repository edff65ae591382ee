import sys
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import rwf


def oracle(draws):
    return (draws[:, :, None] == draws[:, None, :]).mean(axis=0)


@pytest.mark.parametrize(("count", "rows", "clusters"), [(1, 3, 2), (64, 40, 4), (65, 530, 3), (130, 300, 1000)])
def test_matches_the_definition(count, rows, clusters, monkeypatch):
    monkeypatch.setattr("rwf.summary.labels._BATCH_LABELS", 50 * rows)
    draws = np.random.default_rng(rows).integers(clusters, size=(count, rows))
    draws[:50] %= 2  # later batches then need more bits than the first
    assert np.array_equal(rwf.co_clustering(rwf.from_labels(draws)).values, oracle(draws))


def test_rows_by_name_position_mask_and_slice(awkward):
    fit, table = awkward
    whole = oracle(fit["posterior"]["labels"].values[0])
    for rows in ([1, 2], ["$x_{", "[bold]"], slice(1, 3), np.isin(np.arange(10), (1, 2))):
        part = rwf.co_clustering(fit, rows, [9, 0])
        assert np.array_equal(part.values, whole[np.ix_([1, 2], [9, 0])])
        assert part["row"].values.tolist() == list(table.index[1:3])
    for rows, message in ((["nobody"], "no row named"), ([10], "10 rows"), ([], "No list")):
        with pytest.raises(rwf.InputError, match=message):
            rwf.co_clustering(fit, rows)


def test_too_large_a_matrix_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr("rwf.limits.available_memory", lambda: 10**9)
    with pytest.raises(rwf.InputError, match=r"100,000 by 100,000 rows needs about 80 GB.*Zarr"):
        rwf.co_clustering(rwf.from_labels(np.zeros((1, 100_000), int)))


def test_written_to_zarr_in_blocks(blobs, tmp_path, monkeypatch):
    monkeypatch.setattr("rwf.summary.pairs._CHUNK", 25)
    rwf.co_clustering(blobs[0], out=tmp_path / "pairs.zarr")
    written = xr.open_dataset(tmp_path / "pairs.zarr", engine="zarr", consolidated=False)["co_clustering"]
    assert written.values == pytest.approx(oracle(blobs[0]["posterior"]["labels"].values[0]), abs=1e-7)
    with pytest.raises(rwf.InputError, match="exists already"):
        rwf.co_clustering(blobs[0], out=tmp_path / "pairs.zarr")


def test_a_device_is_asked_for_the_right_rows(blobs, monkeypatch):
    def together_counts(labels, first, second):
        return (labels[:, first, None] == labels[:, None, second]).sum(axis=0)

    monkeypatch.setitem(sys.modules, "rwf.summary.pairs_on_device", SimpleNamespace(together_counts=together_counts))
    chosen = (blobs[0], [40, 3, 59], slice(25, 35))
    assert rwf.co_clustering(*chosen, device="cuda").identical(rwf.co_clustering(*chosen))
    with pytest.raises(rwf.InputError, match="Unknown device"):
        rwf.co_clustering(blobs[0], device="tpu")
