"""A column of equally long lists of numbers is a block of columns."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import rwf
from rwf.data import DataSettings, read_new_rows, read_table
from rwf.errors import InputError
from rwf.plugin import Needs

MIXED = Needs(categories=True, gaps=True)
VECTORS = np.random.default_rng(0).normal(size=(12, 3)).astype(np.float32)
AGES = np.arange(12) + 20.5
NAMES = ("v_1", "v_2", "v_3")


def frame(cells=VECTORS):
    return pd.DataFrame({"v": list(cells), "age": AGES})


@pytest.fixture(params=["arrays", "lists", "arrow types", "fixed size", "parquet", "json"])
def source(request, tmp_path):
    table = pa.table({"v": pa.FixedSizeListArray.from_arrays(VECTORS.ravel(), 3), "age": AGES})
    parquet.write_table(table, tmp_path / "parquet", row_group_size=5)
    (tmp_path / "json").write_text("\n".join(map(json.dumps, table.to_pylist())))
    objects = {
        "arrays": frame(),
        "lists": frame(VECTORS.tolist()),
        "arrow types": table.to_pandas(types_mapper=pd.ArrowDtype),
        "fixed size": table,
    }
    return objects.get(request.param, tmp_path / request.param)


def test_a_block_stands_beside_other_columns(source):
    table = read_table(source)
    assert (table.columns, table.hints) == ((*NAMES, "age"), ())
    assert table.values.tolist() == np.column_stack([VECTORS, AGES]).tolist()


def test_its_name_chooses_all_of_it(source):
    assert read_table(source, DataSettings(columns="v")).values.tolist() == VECTORS.tolist()
    assert read_table(source, DataSettings(columns="age,v_2")).columns == ("age", "v_2")
    assert read_table(source, DataSettings(exclude="v_2")).columns == ("v_1", "v_3", "age")
    for settings in (DataSettings(exclude="v"), DataSettings(columns="age")):
        table = read_table(source, settings, needs=MIXED)
        assert (table.columns, list(table.aside), table.row_names) == (("age",), ["v"], None)
        assert np.float32([json.loads(cell) for cell in table.aside["v"]]).tolist() == VECTORS.tolist()


def test_new_rows(source):
    assert read_new_rows(source, NAMES).values.tolist() == VECTORS.tolist()
    assert list(read_new_rows(source, ["age"]).aside) == ["v"]
    assert "1 number of each list in 'v'" in read_new_rows(source, NAMES[:2]).hints[0]
    with pytest.raises(InputError, match="v_4"):
        read_new_rows(source, [*NAMES, "v_4"])


def test_missing_lists_and_numbers():
    table = read_table(frame([None, [1, None, 3], [], *VECTORS[3:].tolist()]), needs=MIXED)
    expected = np.vstack([[np.nan] * 3, [1, np.nan, 3], [np.nan] * 3, VECTORS[3:]])
    np.testing.assert_array_equal(table.values[:, :3], expected)


@pytest.mark.parametrize("needs", [Needs(), MIXED])
@pytest.mark.parametrize("last", [[1.5], ["a", "b", "c"], "text"])
def test_other_lists_are_set_aside_with_a_warning(last, needs):
    source = frame([*VECTORS[1:].tolist(), last])
    table = read_table(source, needs=needs)
    assert (table.columns, table.row_names) == (("age",), None)
    assert "holds lists" in table.hints[0]
    with pytest.raises(InputError, match="holds lists"):
        read_table(source, DataSettings(columns="v"), needs=needs)


def test_embeddings_are_clustered_and_predicted():
    rows = pd.read_parquet(path := Path(__file__).parent / "awkward" / "lists.parquet")
    found = rwf.cluster(path, columns="embedding", draws=20, seed=1)
    is_far = rows["embedding"].map(np.mean) > 4
    assert found.n_clusters == len(set(zip(found.labels, is_far, strict=True))) == 2
    assert found.predict(rows)["cluster"].tolist() == found.labels.tolist()
