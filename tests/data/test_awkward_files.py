"""Small invented files, each of a kind that is easy to misread, and their kin."""

import io
import json
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rwf
from rwf.data import DataSettings, read_new_rows, read_table
from rwf.data.notes import LeftOut, RowNaming
from rwf.errors import InputError
from rwf.plugin import Needs
from rwf.summary.aside import aside_columns
from rwf.summary.files import write_table

FILES = Path(__file__).parent / "awkward"
MIXED = Needs(categories=True, gaps=True)


def table_in(name, needs=MIXED, **settings):
    if str(name).endswith((".sav", ".dta")):
        pytest.importorskip("pyreadstat")
    return read_table(FILES / name, DataSettings(**settings), needs=needs)


def column(table, name):
    return table.values[:, table.columns.index(name)]


def warned(table, *words):
    return any(all(word in hint for word in words) for hint in table.hints)


def exported(source, tmp_path, **options):
    """The text of each cell of the export."""
    options = {"method": "k-means", "clusters": 2, "draws": 2, "seed": 1} | options
    rwf.export(rwf.run(source, **options), tmp_path / "rows.csv")
    return pd.read_csv(tmp_path / "rows.csv", dtype=str, keep_default_na=False)


def test_small_numbers_in_a_workbook():
    names, *rows = openpyxl.load_workbook(FILES / "exponent.xlsx").active.values
    table = table_in("exponent.xlsx")
    assert (table.columns, table.values.tolist()) == (names, [list(row) for row in rows])
    assert 2e-05 in table.values


def test_a_point_before_an_exponent_never_groups_digits(read):
    assert read("a;b\n1.234e-05;1,5\n2.500e-05;2,5\n").values.tolist() == [[1.234e-05, 1.5], [2.5e-05, 2.5]]


def test_a_stored_number_among_text_is_in_no_doubt():
    frame = pd.DataFrame({"a": [1.234, "n/a", 2.345], "b": ["1,5", "2,5", "3,5"]})
    assert read_table(frame).values.tolist() == [[1.234, 1.5], [2.345, 3.5]]


@pytest.mark.parametrize("name", ["blank_labels.sav", "dot_labels.dta"])
def test_a_scale_with_only_its_ends_labelled(name):
    assert sorted(column(table_in(name), "agree")) == sorted(list(range(1, 8)) * 6)


def test_codes_that_share_a_label_stay_apart(tmp_path):
    labels = {"q": {1: "Yes", 2: "Other", 3: "Other"}, "n": {9: "N/A"}}
    frame = pd.DataFrame({"q": [1.0, 2, 3] * 2, "n": [1.0, 2, 3, 4, 5, 9]})
    pytest.importorskip("pyreadstat").write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels)
    table = table_in(tmp_path / "a.sav")
    assert table.levels == {"q": ("Yes", "Other (2)", "Other (3)")}
    np.testing.assert_array_equal(column(table, "n"), [1, 2, 3, 4, 5, np.nan])


@pytest.mark.parametrize("name", ["zone.csv", "dot_labels.dta"])
def test_na_may_be_a_level(name):
    assert warned(table_in(name), "zone", "14 rows", "--set data.not_missing=NA")
    table = table_in(name, not_missing="NA")
    assert (table.levels["zone"], np.bincount(column(table, "zone").astype(int))[1]) == (("EMEA", "NA", "APAC"), 14)
    assert not warned(table, "NA")
    settings = DataSettings.for_new_rows({"not_missing": ["NA"]})
    new = read_new_rows(FILES / name, table.columns, settings, needs=MIXED, levels=table.levels)
    np.testing.assert_array_equal(new.values, table.values)


def test_na_among_words_is_doubted_only_beside_another_way_to_say_missing(read, fill):
    text = "a,b,land\n" + fill("{},{},Asia\n{},{},Europe\n{},{},NA", 5)
    assert not warned(read(text, needs=MIXED), "NA")
    assert warned(read(text + "1.5,2.5,\n1.5,2.5,Asia\n", needs=MIXED), "data.not_missing=NA")


def test_long_identifiers_beside_a_null(tmp_path):
    from pyarrow import parquet

    ids = parquet.read_table(FILES / "long_ids.parquet")["id"].to_pylist()
    expected = ["" if value is None else str(value) for value in ids]
    assert exported(FILES / "long_ids.parquet", tmp_path)["id"].tolist() == expected
    records = [{"id": value, "x": at + 0.5} for at, value in enumerate(ids)]
    assert exported(records, tmp_path)["id"].tolist() == expected


@pytest.mark.filterwarnings("ignore::rwf.errors.RwfWarning")
def test_zeros_in_front_come_back(tmp_path, fill):
    assert exported(FILES / "zip.csv", tmp_path)["zip"].equals(pd.read_csv(FILES / "zip.csv", dtype=str)["zip"])
    assert not list(aside_columns(table_in("zip.csv")))
    (path := tmp_path / "late.csv").write_text("a,zip\n" + fill("{},90210", 400) + "1.5,02345\n")
    assert exported(path, tmp_path)["zip"].tolist() == ["90210"] * 400 + ["02345"]


@pytest.mark.parametrize("name", ["months.dta", "months.sav"])
def test_months_are_dates(name):
    table = table_in(name)
    assert (table.columns, table.notes) == (("length", "width"), ("Set aside as dates: month.",))
    assert table.aside["month"][:2].tolist() == ["2020-01-01", "2020-02-01"]
    assert table_in(name, columns="month").values[0, 0] in (720, 13797216000)


@pytest.mark.parametrize(
    ("writer", "display", "number", "date"),
    [
        ("dta", "%tq", 241, "2020-04-01"),
        ("dta", "%th", 121, "2020-07-01"),
        ("dta", "%tw", 3121, "2020-01-08"),
        ("dta", "%tdnn/dd/YY", 21915, "2020-01-01"),
        ("dta", "%tc", 21915 * 864e5 + 61e3, "2020-01-01 00:01:01"),
        ("dta", "%tcHH:MM", 21915 * 864e5 + 6e4, "00:01:00"),
        ("sav", "QYR8", 13797216000, "2020-01-01"),
        ("sav", "WKYR10", 13797216000, "2020-01-01"),
        ("sav", "DATETIME20", 13797216061, "2020-01-01 00:01:01"),
        ("sav", "TIME8", 3661, "01:01:01"),
        ("xport", "MONYY7.", 21915, "2020-01-01"),
        ("xport", "DATETIME20.", 21915 * 86400 + 61, "2020-01-01 00:01:01"),
    ],
)
def test_every_date_format_is_a_date(writer, display, number, date, tmp_path):
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{writer}")
    write(pd.DataFrame({"a": [1.5, 2.5], "t": [number, np.nan]}), tmp_path / "t", variable_format={"t": display})
    table = table_in(tmp_path / "t")
    assert (table.columns, table.aside["t"].tolist()) == (("a",), [date, ""])


def test_hours_beyond_a_day(tmp_path):
    assert 30 * 3600 + 60 in column(table_in("hours.sav"), "spent")
    assert "1 days 06:01:00" in exported(FILES / "hours.sav", tmp_path, method="mixture")["spent"].tolist()


@pytest.mark.parametrize(("name", "weight", "first"), [("weighted.sav", "pw", 1.06), ("weighted.arff", "weight", 1)])
def test_declared_weights_are_no_measurement(name, weight, first):
    table = table_in(name)
    assert (table.values.shape, table.row_weights) == ((40, 2), None)
    assert warned(table, f"--set data.row_weights={weight}")
    table = table_in(name, row_weights=weight)
    assert (table.columns, table.row_weights[0], table.hints) == (("length", "width"), first, ())


def test_the_weight_is_found_behind_long_texts_and_labels(tmp_path):
    frame = pd.DataFrame({"text": ["x" * 20, "y"], "a": [1.5, 2.5], "w": [0.5, 2.0], "b": [3.5, 4.5]})
    options = {"column_labels": {"a": "first"}, "missing_ranges": {"a": [{"lo": 90, "hi": 99}]}}
    pytest.importorskip("pyreadstat").write_sav(frame, path := tmp_path / "a.sav", **options)
    content = bytearray(path.read_bytes())
    struct.pack_into("<i", content, 76, 5)  # The text takes three records.
    path.write_bytes(content)
    assert table_in(path).columns == ("a", "b")


def test_samples_numbered_out_of_order(read):
    table = table_in("numbered_samples.csv", transpose=True)
    assert table.values.shape == (12, 30)
    assert table.row_names[5:8].tolist() == ["6", "10", "11"]
    counts = np.random.default_rng(0).poisson(20, (30, 9))
    text = "gene,1,2,3,7,8,9,4,5,6\n" + "".join(f"g{at},{','.join(map(str, row))}\n" for at, row in enumerate(counts))
    with pytest.raises(InputError, match=r"data\.header"):
        read(text)


def test_a_row_that_sums_up_the_others(read, fill):
    assert warned(table_in("sum_first.csv"), "sum up", "합계")
    assert warned(table_in("eu_row.csv"), "sum up", "EU (1)")
    assert warned(read((FILES / "eu_row.csv").read_text().replace("EU (1)", "평균")), "sum up", "평균")
    assert warned(read("land,a,b\nWorld*,1.5,2.5\n" + fill("land {i},{},{}")), "sum up", "World*")
    assert warned(read("land,a\nRazem,150\nA1,10\nB1,20\nC1,30\nD1,40\nE1,50\n"), "sum up", "Razem")
    assert not read("land,a,b,c\n" + fill("land {i},{},{},{}")).hints


def test_an_empty_column_keeps_its_place():
    assert table_in("empty_column.csv").columns == ("c1", "c3", "c4")


def test_a_letter_that_could_mean_no(read):
    table = table_in("letters.csv")
    grades = [table.levels["grade"][int(code)] for code in column(table, "grade")]
    assert grades == (FILES / "letters.csv").read_text().split()[1:]
    for cells in ("M M F F F F F F F F M F", "SE DK NO NO SE DK DK SE"):
        table = read("kind\n" + cells.replace(" ", "\n"), needs=MIXED)
        assert (table.columns, table.rows) == (("kind",), len(cells.split()))


def test_another_script_is_not_taken_for_western(read, fill):
    assert warned(table_in("cp949.csv"), "data.encoding")
    assert table_in("cp949.csv", encoding="cp949").columns == ("가구", "남자", "여자")
    for names, encoding in [("身高,体重", "gbk"), ("サイズ,コスト", "shift_jis"), ("ύψος,βάρος", "cp1253")]:
        assert warned(read((f"{names}\n" + fill("{},{}")).encode(encoding)), "data.encoding")
    assert not read(("Größe,população\n" + fill("{},{}")).encode("cp1252")).hints


def test_a_code_for_missing_in_an_excluded_column():
    found = rwf.cluster(FILES / "codes.csv", exclude="visits", set={"data.missing_values": -99}, draws=20, seed=1)
    means = pd.read_csv(FILES / "codes.csv", na_values=[-99])["visits"].groupby(found.labels).mean()
    assert sorted(means.round(1)) == [4.6, 4.7]
    # The description allows for misplaced rows, of which there is next to none.
    np.testing.assert_allclose(found.describe(excluded=True).sort_values("cluster")["value"], means, rtol=1e-3)
    ((_, _, levels),) = aside_columns(table_in("zone.csv", exclude="zone", not_missing="NA", missing_values="apac"))
    assert levels == ("EMEA", "NA")


def test_a_file_that_declares_the_wrong_encoding():
    table = table_in("latin1.sav")
    assert table.rows == 40
    assert "Brücke" in table.levels["town"]
    assert any("data.encoding" in note for note in table.notes)


def test_years_above_the_names():
    table = table_in("years_above.xlsx")
    assert table.columns == ("2019 young", "2019 old", "2020 young", "2020 old")
    assert (table.rows, table.values[0].tolist()) == (30, [706, 380, 625, 877])


def test_json_with_named_rows(save):
    table, frame = table_in("pandas.json"), pd.read_json(FILES / "pandas.json", precise_float=True)
    assert (table.values.tolist(), list(table.row_names)) == (frame.to_numpy().tolist(), list(frame.index))
    assert warned(table_in(save(frame.to_json(orient="index"))), "--transpose")
    assert table_in(save(frame.assign(kind="a").to_json(orient="index"))).values.shape == (40, 2)


def test_an_array_to_a_line():
    rows = [json.loads(line) for line in (FILES / "arrays.jsonl").read_text().splitlines()]
    assert table_in("arrays.jsonl").values.tolist() == rows


def test_arff_comments_and_weights(save):
    table = table_in("comments.arff")
    assert table.values.shape == (40, 2)
    assert [18.1, 24.9] in table.values.tolist()
    text = "@relation r\n@attribute a numeric\n@attribute b {x,'5 %'} % levels\n@data\n{0 1}, {3}% c\n2,'5 %'\n3,x\n"
    table = table_in(save(text), row_weights="weight")
    assert (table.levels, table.row_weights.tolist()) == ({"b": ("x", "5 %")}, [3, 1, 1])


def test_an_export_is_read_as_its_input(tmp_path):
    frame = pd.read_csv(FILES / "formula_name.csv").assign(sign=lambda rows: np.resize(["+a", "=b"], len(rows)))
    table = read_table(frame, needs=MIXED)
    write_table(frame, tmp_path / "rows.csv")
    assert "'=length" in (tmp_path / "rows.csv").read_text()
    new = read_new_rows(tmp_path / "rows.csv", table.columns, needs=MIXED, levels=table.levels)
    np.testing.assert_array_equal(new.values, table.values)


@pytest.mark.parametrize(("name", "cause"), [("far_cell", "row 900,000 and column CV"), ("expands", "long texts")])
def test_a_small_workbook_that_would_fill_the_memory(name, cause):
    with pytest.raises(InputError, match=cause):
        table_in(f"{name}.xlsx")


def test_a_far_cell_matters_only_if_it_is_filled_and_its_sheet_is_read(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1.5, 2.5], [3.5, 4.5]):
        book.active.append(row)
    book.active["CV900000"].number_format = "0.00"
    book.create_sheet("stray")["CV900000"] = "x"
    book.save(tmp_path / "a.xlsx")
    assert table_in(tmp_path / "a.xlsx", sheet=1).rows == 2


def test_a_far_cell_in_an_ods(save):
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml",
            '<table:table><table:table-row table:number-rows-repeated="899999"><table:table-cell/></table:table-row>'
            f'<table:table-row><table:table-cell table:number-columns-repeated="99"/>{cell}</table:table-row>',
        )
    with pytest.raises(InputError, match="row 900,000 and column CV"):
        table_in(save(file.getvalue()))


def test_no_message_echoes_a_long_cell(save, fill):
    long, rows = "x" * 3000, fill("r{i},{},{}")
    texts = [
        (FILES / "long_cell.csv").read_text(),
        f"name,a,b\n{rows}{long},1.5,oops\n{rows.replace('r', 's')}",
        f"name,a,{long}\n{rows}z,1.5,oops\n{rows.replace('r', 's')}",
    ]
    for text in texts:
        with pytest.raises(InputError, match="is not a number") as caught:
            table_in(save(text))
        assert len(str(caught.value)) < 500
    new = read_new_rows(pd.DataFrame({"a": ["x", long]}), ["a"], needs=MIXED, levels={"a": ["x", "y"]})
    assert 0 < len(new.hints[0]) < 300


@pytest.mark.parametrize(("money", "other", "mark"), [("$36,800", "97,87", ","), ("36.800 €", "97.87", ".")])
def test_money_with_three_decimals(read, money, other, mark):
    text = "income;spend\n" + f"{money};{other}\n" * 3
    table = read(text)
    assert table.values[0].tolist() == [36.8, 97.87]
    assert warned(table, "as 36.8", "36800", f"--set data.thousands={mark}")
    table = read(text, thousands=mark)
    assert (table.values[0].tolist(), table.hints) == ([36800, 97.87], ())


def test_date_serials(read, fill):
    rows = fill("{},449{i:02},{}")
    assert warned(read("a,joined,b\n" + rows), "44901 is 2022-12-06", "--exclude joined")
    assert warned(read("a,CreatedAt,b\n" + fill("{},449{i:02}.25,{}")), "--exclude CreatedAt")
    assert not warned(read("a,income,b\n" + rows), "dates")


def test_notes_have_types(read, fill):
    table = read("id,a,b,kind\n" + fill("{i},{},{},x") + "31,1.5,,y\n")
    assert list(map(type, table.notes)) == [RowNaming, LeftOut, LeftOut]
