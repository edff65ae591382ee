"""The formats of other programs give the same table as their CSV."""

import gzip
import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

from rwf.data import DataSettings, read_new_rows, read_table
from rwf.errors import InputError
from rwf.plugin import Needs

MIXED = Needs(categories=True, gaps=True)
SPARSE = Needs(categories=True, gaps=True, sparse=True)
FRAME = pd.DataFrame(
    {
        "id": [11, 12, 13, 14, 15, 16],
        "mass": [1.234, 2.5, np.nan, 4.125, 5.0, -6.5],
        "visits": [3, 1, 4, 1, 5, 9],
        "colour": ["red", "blue", "red", "grey", "blue", "red"],
    }
)
COUNTS = np.random.default_rng(5).poisson(0.4, (12, 9))


def assert_same(table, expected):
    np.testing.assert_array_equal(table.values, expected.values)
    assert (table.columns, table.levels, table.ordered) == (expected.columns, expected.levels, expected.ordered)
    assert np.array_equal(table.row_names, expected.row_names)
    assert table.kept.tolist() == expected.kept.tolist()


def write_xls(frame, path):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(frame), *frame.astype(object).to_numpy()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, None if pd.isna(cell) else cell)
    book.save(path)


def readstat():
    return pytest.importorskip("pyreadstat")


def records(frame):
    return json.loads(frame.to_json(orient="records"))


WRITERS = {
    "xls": write_xls,
    "ods": lambda frame, path: frame.to_excel(path, index=False, engine="odf"),
    "sav": lambda frame, path: readstat().write_sav(frame, str(path)),
    "zsav": lambda frame, path: readstat().write_sav(frame, str(path), compress=True),
    "dta": lambda frame, path: readstat().write_dta(frame, str(path)),
    "old.dta": lambda frame, path: readstat() and frame.to_stata(path, write_index=False, version=114),
    "dta.gz": lambda frame, path: readstat() and frame.to_stata(path, write_index=False),
    "xpt": lambda frame, path: readstat().write_xport(frame, str(path)),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "wrapped.json": lambda frame, path: path.write_text(json.dumps({"page": 1, "data": records(frame)}, indent=1)),
    **{
        f"{orient}.json": lambda frame, path, orient=orient: frame.to_json(path, orient=orient)
        for orient in ("records", "columns", "split", "index")
    },
}


@pytest.mark.parametrize("ending", WRITERS)
def test_same_as_the_csv(ending, tmp_path, save):
    WRITERS[ending](FRAME, path := tmp_path / f"table.{ending}")
    for needs in (Needs(), MIXED):
        expected = read_table(save(FRAME.to_csv(index=False)), needs=needs)
        assert_same(read_table(save(path.read_bytes()), needs=needs), expected)


def test_nested_json(read):
    table = read(
        '```json\n{"a": 1.5, "at": {"x": 2}, "ok": true}\n{"a": 3, "at": {"x": 4}, "ok": false, "tags": ["p"]}\n'
    )
    assert (table.columns, table.values.tolist()) == (("a", "at.x"), [[1.5, 2], [3, 4]])


def test_labels_and_declared_missing_codes(tmp_path):
    frame = pd.DataFrame({"sex": [2, 1, 2, 1], "mood": [3, 1, 9, 2], "age": [30, -1, 98, 50], "size": [1, 2, 3, 4]})
    labels = {"sex": {1: "man", 2: "woman"}, "mood": {1: "glum", 2: "so-so", 3: "glad", 9: "none"}}
    readstat().write_sav(
        frame.astype(float),
        str(path := tmp_path / "survey.sav"),
        column_labels={"mood": "How are you?"},
        variable_value_labels=labels | {"age": {98: "Refused"}, "size": {1: "least"}},
        missing_ranges={"mood": [9], "age": [-1]},
        variable_measure={"mood": "ordinal"},
    )
    table = read_table(path, needs=MIXED)
    assert (table.levels, table.ordered) == ({"sex": ("woman", "man"), "mood": ("glum", "so-so", "glad")}, ("mood",))
    np.testing.assert_array_equal(table.values.T[1:3], [[2, 0, np.nan, 1], [30, np.nan, np.nan, 50]])
    assert table.descriptions == {"mood": "How are you?"}
    assert read_table(path).aside["sex"].tolist() == ["woman", "man", "woman", "man"]
    assert read_table(path, DataSettings(columns="sex,size")).values[:, 0].tolist() == [2, 1, 2, 1]


def test_absent_package_names_the_extra(monkeypatch, save):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    monkeypatch.delitem(sys.modules, "rwf.data.formats.labelled", raising=False)
    with pytest.raises(InputError, match=r"pyreadstat.*rwf\[formats\]"):
        read_table(save(b"$FL2@(#) SPSS"))


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_matrix])
def test_matrix_market_with_its_names(form, tmp_path):
    scipy_io.mmwrite(file := io.BytesIO(), form(COUNTS))
    (path := tmp_path / "matrix.mtx.gz").write_bytes(gzip.compress(file.getvalue()))
    assert_same(read_table(path), read_table(COUNTS))
    (tmp_path / "features.tsv").write_text("".join(f"E{at}\tG{at}\tgene\n" for at in range(12)))
    (tmp_path / "barcodes.tsv").write_text("".join(f"AC-{at}\n" for at in range(9)))
    table = read_table(path, DataSettings(transpose=True))
    assert (table.values.tolist(), table.columns[1], table.row_names[2]) == (COUNTS.T.tolist(), "G1", "AC-2")


@pytest.mark.parametrize("saved", [False, True])
def test_anndata(saved, tmp_path):
    anndata = pytest.importorskip("anndata")
    cells, genes = (pd.Index([f"{kind}{at}" for at in range(n)], dtype=object) for kind, n in (("c", 12), ("g", 9)))
    obs = pd.DataFrame({"type": pd.Categorical([7, 8] * 6), "depth": COUNTS.sum(axis=1) + 1}, cells)
    source = anndata.AnnData(sparse.csr_matrix(COUNTS), obs, pd.DataFrame(index=genes))
    source.layers["twice"], source.obsm["X_pca"] = 2 * COUNTS, COUNTS[:, :2] / 4
    if saved:
        anndata.settings.allow_write_nullable_strings = True
        source.write_h5ad(source := tmp_path / "cells.h5ad")
    table = read_table(source, DataSettings(row_weights="depth"), needs=MIXED)
    assert_same(table, read_table(pd.DataFrame(COUNTS, cells, genes)))
    assert (table.aside["type"].tolist(), table.row_weights.tolist()) == (["7", "8"] * 6, obs["depth"].tolist())
    assert read_table(source, DataSettings(layer="twice")).values.tolist() == (2 * COUNTS).tolist()
    assert read_table(source, DataSettings(layer="X_pca")).columns == ("X_pca_1", "X_pca_2")
    assert read_table(source, DataSettings(columns="g1,type"), needs=MIXED).levels == {"type": ("7", "8")}
    with pytest.raises(InputError, match="did you mean 'X_pca'"):
        read_table(source, DataSettings(layer="pca"))


def test_large_counts_stay_sparse(monkeypatch):
    source = sparse.coo_matrix(COUNTS)
    assert isinstance(read_table(source, needs=SPARSE).values, np.ndarray)
    monkeypatch.setattr("rwf.data.matrices.MOST_CELLS_MADE_DENSE", 100)
    table = read_table(source, DataSettings(exclude="c2"), needs=SPARSE)
    assert (type(table.values), table.values.dtype, table.rows) == (sparse.csr_array, np.float64, 12)
    assert table.values.has_canonical_format
    assert table.values.toarray().tolist() == np.delete(COUNTS, 1, axis=1).tolist()
    assert (read_new_rows(source, table.columns, needs=SPARSE).values != table.values).nnz == 0
    for other in (read_table(source, needs=MIXED), read_table(-source, needs=SPARSE)):
        assert isinstance(other.values, np.ndarray)
