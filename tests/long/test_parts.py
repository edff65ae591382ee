"""Parts and their batches, against pandas and against the reader of whole tables."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from long_tables import saved_in_parts, sorted_groups
from rwf import InputError
from rwf.data import DataSettings, read_table
from rwf.data.parquet import Parts
from rwf.data.parts.batches import BatchReader, read_sample, sample_places, sampled_cells
from rwf.data.parts.sources import Source
from rwf.data.streaming import read_rows
from rwf.plugin import Needs

NEEDS = Needs(gaps=True, categories=True)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr("rwf.data.parquet._BATCH_ROWS", 170)
    monkeypatch.setattr("rwf.data.parquet._PART_ROWS", 400)
    monkeypatch.setattr("rwf.data.parts.text._PART_CHARACTERS", 8000)
    monkeypatch.setattr("rwf.data.streaming.lines._BLOCK", 2000)


def in_batches(data, scratch, **settings):
    """The sample's table, and every batch."""
    settings = DataSettings(in_memory=False, **settings)
    source = Source.of(str(data) if isinstance(data, Path) else data, settings)
    parts = source.in_parts(settings, scratch / "copy", None, lambda lines: None)
    places, numbers = sample_places(parts, 200), range(len(parts.parts))
    cells = pa.concat_tables(own for number in numbers for own in sampled_cells(parts, number, places))
    table = read_sample(parts, cells, places, settings, NEEDS)
    known = table.indicators, table.levels, table.scales, settings.row_weights
    reader = BatchReader(parts, table.columns, settings, NEEDS, *known).like(cells)
    return table, [read for number in numbers for read in reader.batches(number, every_column=True)]


def values_of(reads):
    return np.vstack([read.table.values for read in reads])


def mixed(rows=1000):
    frame, rng = sorted_groups(rows).drop(columns="truth").round(3), np.random.default_rng(1)
    frame = frame.assign(kind=np.array(["x", "y, z", "w"])[np.arange(rows) * 3 // rows], visits=rng.poisson(30, rows))
    frame.loc[rng.random(rows) < 0.1, "a"] = np.nan
    frame.insert(0, "id", [f"{number:05}" for number in range(rows)])
    return frame


def test_a_hive_folder_is_read_as_pandas_reads_it(tmp_path):
    frame = mixed().assign(year=lambda own: 2000 + own.index // 90)
    frame.to_parquet(tmp_path / "hive", partition_cols=["year", "kind"], index=False)
    (tmp_path / "hive" / "_SUCCESS").touch()
    expected = pd.read_parquet(tmp_path / "hive").astype({"year": "int32", "kind": frame["kind"].dtype})
    pd.testing.assert_frame_equal(Parts.at(tmp_path / "hive").whole().to_pandas(), expected)
    assert read_table(tmp_path / "hive", needs=NEEDS).rows == len(frame)


def test_a_long_file_is_several_parts(tmp_path):
    mixed().to_parquet(tmp_path / "one.parquet", row_group_size=150)
    parts = Parts.at(tmp_path / "one.parquet")
    assert [part.rows for part in parts.parts] == [450, 450, 100]
    pd.testing.assert_frame_equal(parts.whole().to_pandas(), mixed())


def test_the_sample_gives_each_stretch_its_share(tmp_path):
    parts = Parts.at(saved_in_parts(frame := sorted_groups(10_000, (0.9, 0.099, 0.001)), tmp_path / "table"))
    assert np.bincount(frame["truth"][sample_places(parts, 2000)]).tolist() == [1800, 198, 2]


WRITERS = {
    "folder": lambda frame, path: saved_in_parts(frame, path),
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "european": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252"),
    "utf-16": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16", lineterminator="\r\n"),
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(("Title\n\n" + frame.to_csv(index=False)).encode())),
    "joined": lambda frame, path: path.write_text("".join(frame[at::2].to_csv(index=False) for at in range(2))),
    "paragraphs": lambda frame, path: frame.assign(note=frame["id"] + '\n"a"\nb').to_csv(path, index=False),
    "no header": lambda frame, path: frame.iloc[:, 1:].to_csv(path, index=False, header=False),
    "money": lambda frame, path: frame.assign(visits=frame["visits"].map("${:,}000".format)).to_csv(path, index=False),
    "lists": lambda frame, path: saved_in_parts(frame.assign(e=list(frame[["b", "c"]].to_numpy() * 2)), path),
}


@pytest.mark.parametrize("form", WRITERS)
def test_batches_hold_what_the_whole_table_does(form, tmp_path):
    WRITERS[form](mixed(), path := tmp_path / "table")
    whole, (sample, reads) = read_table(path, needs=NEEDS), in_batches(path, tmp_path)
    assert (sample.columns, sample.levels) == (whole.columns, whole.levels)
    np.testing.assert_array_equal(values_of(reads), whole.values)
    if form != "no header":
        assert [cell for read in reads for cell in read.cells["id"].to_pylist()] == list(whole.row_names)


@pytest.mark.parametrize("library", ["polars", "dask.dataframe"])
def test_a_lazy_frame_is_read_either_way(library, tmp_path):
    module, frame = pytest.importorskip(library), mixed()
    lazy = module.from_pandas(frame).lazy() if library == "polars" else module.from_pandas(frame, npartitions=12)
    expected = read_table(frame, needs=NEEDS).values
    np.testing.assert_array_equal(read_table(lazy, needs=NEEDS).values, expected)
    np.testing.assert_array_equal(values_of(in_batches(lazy, tmp_path)[1]), expected)


def test_a_first_column_that_counts_the_rows_is_no_data(tmp_path):
    frame = mixed().drop(columns="id").reset_index(names="k")
    assert "k" not in in_batches(saved_in_parts(frame, tmp_path / "table"), tmp_path)[0].columns


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("00900,1,oops,1,w,3", "row 901, column 'b', 'oops' is not a number"),
        ("00900,1,inf,1,w,3", "row 901, column 'b', the value is infinite"),
        ("00900,1,2", "Line 902 of .* has 3 cells, but the table has 6 columns"),
        ('00900,1,2,3,"w,3\n00901,1,2,3,w,3\n00902,1,2,3,w",3', "Line 902 of .* opens a quote"),
    ],
)
def test_a_late_line_that_breaks_the_table_is_named(cells, message, tmp_path):
    lines = mixed().to_csv(index=False).splitlines()
    (tmp_path / "table").write_text("\n".join([*lines[:901], cells, *lines[902:]]))
    with pytest.raises(InputError, match=message):
        in_batches(tmp_path / "table", tmp_path)


def test_late_fractions_zeros_and_levels_are_not_lost(tmp_path):
    frame = mixed().assign(id=np.arange(1000) + 10).astype(str)
    frame.loc[900, ["id", "visits", "kind"]] = "007", "30.5", "new"
    frame.to_csv(tmp_path / "table", index=False)
    sample, reads = in_batches(tmp_path / "table", tmp_path)
    assert "new" not in sample.levels["kind"]
    assert np.array_equal(values_of(reads)[900, -2:], [np.nan, 30.5], equal_nan=True)
    assert pa.concat_tables(read.cells for read in reads)["id"][899:901].to_pylist() == ["909", "007"]
    assert [pair for read in reads for pair in read.unseen] == [("kind", "new")]


def test_a_batch_may_have_no_row_to_keep(tmp_path):
    frame = mixed().assign(w=1.0)
    frame.loc[200:599, "w"] = np.nan
    reads = in_batches(saved_in_parts(frame, tmp_path / "table"), tmp_path, row_weights="w")[1]
    assert np.array_equal(np.concatenate([read.table.kept for read in reads]), frame["w"].notna())


def damaged_page(path):
    parquet.write_table(parquet.read_table(path), path, write_page_checksum=True, compression="none")
    content = bytearray(path.read_bytes())
    content[1000] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-50]), "Cannot read .*part-0.parquet as Parquet"),
        (damaged_page, "Cannot read .*part-0.parquet as Parquet"),
        (
            lambda path: mixed().rename(columns={"a": "z"}).to_parquet(path),
            "part-0.parquet has other columns than .*part-1.parquet: it lacks 'a' and also has 'z'",
        ),
        (lambda path: mixed().astype({"b": str}).to_parquet(path), "In .*part-0.parquet, column 'b' is of type"),
        (lambda path: (path.parent / "_delta_log").mkdir(), "Delta Lake"),
    ],
)
def test_a_faulty_part_is_named(spoil, message, tmp_path):
    spoil(saved_in_parts(mixed(), tmp_path / "table") / "part-0.parquet")
    with pytest.raises(InputError, match=message):
        in_batches(tmp_path / "table", tmp_path)


def test_parts_may_differ_in_order_and_width_of_types(tmp_path):
    folder, frame = saved_in_parts(mixed(), tmp_path / "table"), mixed()
    frame[:200].iloc[:, ::-1].astype({"visits": "float32", "kind": "category"}).to_parquet(folder / "part-0.parquet")
    np.testing.assert_array_equal(values_of(in_batches(folder, tmp_path)[1]), read_table(frame, needs=NEEDS).values)


def test_a_part_that_changes_between_passes_is_named(tmp_path):
    parts = Parts.at(folder := saved_in_parts(mixed(), tmp_path / "table"))
    mixed()[:200].assign(a=0.0).to_parquet(folder / "part-3.parquet")
    with pytest.raises(InputError, match=r"part-3\.parquet changed while"):
        parts.whole()


def test_a_stream_never_holds_a_long_parquet_table(tmp_path, monkeypatch):
    monkeypatch.setattr("rwf.data.streaming.text._JUDGED_ROWS", 300)
    monkeypatch.setattr("rwf.limits.MAX_CELLS", 2500)
    (frame := mixed()).to_parquet(tmp_path / "one.parquet")
    for path in (tmp_path / "one.parquet", saved_in_parts(frame, tmp_path / "table")):
        blocks = [rows.values for rows in read_rows(str(path), DataSettings(), None)]
        np.testing.assert_array_equal(np.vstack(blocks), frame[["a", "b", "c", "visits"]])
