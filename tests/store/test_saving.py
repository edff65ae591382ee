import json
import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pytest
import xarray as xr
from scipy import sparse

import rwf
from runs import assert_same_draws, blobs, files_of
from rwf.data import read_table
from rwf.store import files
from rwf.store.reader import verify
from rwf.store.saving import save, save_matrix
from rwf.store.tree import coordinates, data_hash, table_groups, table_of
from store.synthetic import Synthetic, assert_holds, in_memory, write


@pytest.fixture(scope="module")
def fit():
    return rwf.run(blobs().assign(town="Győr"), draws=6, seed=1)


def assert_same_groups(found, expected):
    assert set(found.children) == set(expected.children)
    for name in expected.children:
        xr.testing.assert_equal(found[name].to_dataset(), expected[name].to_dataset())


@pytest.mark.parametrize("remote", [False, True])
def test_a_saved_fit_is_a_store_like_any_other(fit, tmp_path, remote):
    path = f"memory:/{tmp_path}/saved" if remote else tmp_path / "saved"
    save(fit, path)
    verify(path)
    assert_same_groups(rwf.open(path), fit)
    with pytest.raises(rwf.StoreError, match=r"exists\. Add \S*overwrite"):
        save(fit, path)
    assert_same_draws(rwf.run(blobs(), draws=40, out=path, resume=True), rwf.run(blobs(), draws=40, seed=1))
    save(path, tmp_path / "copy")
    assert_same_groups(rwf.open(tmp_path / "copy"), rwf.open(path))


def test_a_fit_never_destroys_the_store_that_it_is_read_from(tmp_path):
    write(tmp_path / "store", Synthetic(), 6)
    opened, before = rwf.open(tmp_path / "store"), files_of(tmp_path)
    save(opened, tmp_path / "store", overwrite=True)
    for part in (opened.isel(draw=slice(2)), opened.copy().isel(chain=[1])):
        with pytest.raises(rwf.StoreError, match="is read from"):
            save(part, tmp_path / "store", overwrite=True)
    assert files_of(tmp_path) == before


def test_a_choice_of_draws_is_saved_but_not_resumed(fit, tmp_path):
    save(fit.isel(draw=slice(2, 5)), tmp_path / "part")
    np.testing.assert_array_equal(rwf.open(tmp_path / "part")["posterior/labels"], fit["posterior/labels"][:, 2:5])
    with pytest.raises(rwf.StoreError, match="a choice of a run's draws"):
        rwf.run(blobs(), draws=9, out=tmp_path / "part", resume=True)


def test_another_samplers_draws_are_saved_but_not_resumed(tmp_path):
    save(foreign := rwf.from_labels([[0, 0, 1], [0, 1, 1]]), tmp_path / "store")
    assert_same_groups(rwf.open(tmp_path / "store"), foreign)
    with pytest.raises(rwf.StoreError, match="another sampler's"):
        rwf.run(blobs(), out=tmp_path / "store", resume=True)


def test_netcdf_holds_every_group(fit, tmp_path):
    save(fit, tmp_path / "store")
    for source in (fit, tmp_path / "store"):
        save(source, tmp_path / "fit.nc", overwrite=True)
        with xr.open_datatree(tmp_path / "fit.nc") as found:
            assert_same_groups(found, fit)
            assert (found.attrs["complete"], json.loads(found.attrs["notes"])) == (1, fit.attrs["notes"])
    assert fit.attrs["complete"] is True
    with pytest.raises(rwf.StoreError, match="exists"):
        save(fit, tmp_path / "fit.nc")


@pytest.mark.parametrize("remote", [False, True])
def test_a_copy_by_xarray_is_not_called_damaged(tmp_path, remote):
    path, sampler = f"memory:/{tmp_path}/store" if remote else tmp_path / "store", Synthetic(growth=4.0)
    write(path, sampler, 8, chunk_size=1)
    with warnings.catch_warnings(action="ignore"):
        rwf.open(path).to_zarr(tmp_path / "copy")
    assert len(list(tmp_path.glob("copy/sample_stats/converged/c/*/*"))) < 16
    verify(tmp_path / "copy")
    assert_holds(rwf.open(tmp_path / "copy"), sampler.expected(8))


def test_a_matrix_is_written_in_blocks(tmp_path):
    matrix, axes = np.arange(35.0).reshape(5, 7), {"row": np.array(list("abcde")), "other": np.arange(7)}
    found = save_matrix(tmp_path / "matrix", "cells", axes, lambda rows, others: matrix[rows, others], 3)
    xr.testing.assert_equal(found, xr.DataArray(matrix, axes))


def test_a_file_that_windows_holds_is_tried_again(tmp_path, monkeypatch):
    held, tries, rename = PermissionError(13, "Access is denied"), [], os.replace
    held.winerror = 5

    def rename_at_the_third_try(source, target):
        tries.append(target)
        if len(tries) < 3:
            raise held
        rename(source, target)

    monkeypatch.setattr(Path, "replace", rename_at_the_third_try)
    files.Folder(str(tmp_path)).write("key", b"new")
    assert files_of(tmp_path) == {"key": b"new"}


@dataclass(frozen=True)
class Foreign(Synthetic):
    dimensions = MappingProxyType({"own": ("side",)})

    def one(self, chain, draw, before):
        return super().one(chain, draw, before) | {"own": np.array([draw, before])}


def test_a_variable_that_the_schema_lacks_is_stored_and_resumed(tmp_path, monkeypatch):
    for draws in (3, 7):
        write(tmp_path / "store", Foreign(), draws)
    for found in (rwf.open(tmp_path / "store"), in_memory(Foreign(), 7, 2)):
        assert_holds(found, Foreign().expected(7))
        assert found["posterior/own"].dims == ("chain", "draw", "side")
    monkeypatch.setattr(Foreign, "dimensions", {})
    with pytest.raises(rwf.PluginError, match="'own' cannot be stored"):
        in_memory(Foreign(), 7, 2)


def test_the_hash_covers_missing_cells_and_levels():
    plain = read_table(np.array([[0.0, 1.0], [1.0, 0.0], [1.0, 2.0]]))
    coded = replace(plain, levels={"c2": ("x", "y", "z"), "c1": ("no", "yes")})
    incomplete = [
        replace(plain, values=np.where(plain.values == 2, absent, plain.values)) for absent in (np.nan, -np.nan)
    ]
    tables = [plain, coded, replace(coded, ordered=("c2",)), replace(coded, levels={"c1": ("yes", "no")}), *incomplete]
    assert len(set(map(data_hash, tables))) == 5
    assert data_hash(incomplete[0]) == data_hash(incomplete[1])
    assert list(coordinates(coded, {"level": 5})["level"]) == ["c1=no", "c1=yes", "c2=x", "c2=y", "c2=z"]


def test_a_sparse_table_is_kept_sparse(fit, tmp_path):
    counts = np.random.default_rng(0).poisson(0.3, (60, 4)).astype(float)
    table = replace(read_table(counts), values=sparse.csr_array(counts))
    save(xr.DataTree.from_dict({"/": fit.dataset, **table_groups(table)}), tmp_path / "store")
    back = table_of(rwf.open(tmp_path / "store"))
    assert sparse.issparse(back.values)
    np.testing.assert_array_equal(back.values.toarray(), counts)
    assert data_hash(back) == data_hash(table) != data_hash(replace(table, values=table.values[::-1]))
