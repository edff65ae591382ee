"""Each way to save a table as text gives the numbers that were saved."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pytest

from rwf.data import read_table
from rwf.data.layout import SAMPLE_LINES
from rwf.errors import InputError

NAMES = ("größe", "mass", "count")


@pytest.fixture(params=[12, 2 * SAMPLE_LINES], ids=["short", "long"])
def values(request):
    """A long file takes another parser than a short one."""
    generator, rows = np.random.default_rng(1), request.param
    small, large = generator.normal(0, 3, rows).round(2), generator.uniform(500, 3e6, rows).round(1)
    return np.column_stack([small, large, generator.integers(30, 900, rows)])


def written(values, delimiter=",", spell=str, names=NAMES):
    rows = [[spell(small), spell(large), spell(int(count))] for small, large, count in values.tolist()]
    return "".join(delimiter.join(row) + "\n" for row in ([names] if names else []) + rows)


def marked(grouping, decimal):
    return lambda number: f"{number:,}".translate({ord(","): grouping, ord("."): decimal})


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return packed.getvalue()


def with_line(text, at, line):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:at], line, *lines[at:]])


FORMS = {
    "clean": written,
    "tabs": lambda v: written(v, "\t"),
    "bars": lambda v: written(v, "|"),
    "spaces": lambda v: written(v, " "),
    "runs of spaces": lambda v: written(v, "  ", "{:>12}".format),
    "runs of tabs": lambda v: written(v, "\t\t"),
    "one late run of tabs": lambda v: "\t\t".join(written(v, "\t").rsplit("\t", 1)),
    "stray spaces": lambda v: written(v, " , ").replace("\n", " \n"),
    "no-break spaces": lambda v: written(v, ",\u00a0"),
    "quoted": lambda v: written(v, spell='"{}"'.format),
    "decimal commas": lambda v: written(v, ";", marked("", ",")),
    "quoted decimal commas": lambda v: written(v, ",", lambda x: f'"{marked("", ",")(x)}"'),
    "semicolons and points": lambda v: written(v, ";"),
    "thousands commas": lambda v: written(v, ",", '"{:,}"'.format),
    "thousands points": lambda v: written(v, ";", marked(".", ",")),
    "thousands spaces": lambda v: written(v, ";", marked("\u202f", ",")),
    "thousands apostrophes": lambda v: written(v, ";", marked("'", ".")),
    "currency": lambda v: written(v, ";", lambda x: marked(".", ",")(x) + " €"),
    "minus signs": lambda v: written(v).replace("-", "−"),
    "exponents": lambda v: written(v, spell="{:.17E}".format),
    "byte-order mark": lambda v: written(v).encode("utf-8-sig"),
    "utf-16": lambda v: written(v, "\t").encode("utf-16"),
    "utf-16 unmarked": lambda v: written(v).encode("utf-16-be"),
    "utf-32": lambda v: written(v).encode("utf-32"),
    "cp1252": lambda v: written(v).encode("cp1252"),
    "decomposed accents": lambda v: written(v).replace("ö", "o\u0308"),
    "crlf": lambda v: written(v).replace("\n", "\r\n"),
    "cr": lambda v: written(v).replace("\n", "\r"),
    "crcrlf": lambda v: written(v).replace("\n", "\r\r\n"),
    "no last line end": lambda v: written(v).rstrip(),
    "dos end of file": lambda v: written(v) + "\x1a",
    "title": lambda v: "Field survey\n" + written(v),
    "title with commas": lambda v: "Survey, spring, 2020\n" + written(v),
    "title as wide as spaced text": lambda v: "Our field survey\n" + written(v, " "),
    "padded title": lambda v: "Field survey,,\n,,\n" + written(v),
    "details": lambda v: "Site,North\nRows,12\n\n" + written(v),
    "comments": lambda v: '# A 5" net\n# a, b, c\n' + written(v),
    "late comment": lambda v: with_line(written(v), -2, "# checked\n"),
    "commented header": lambda v: "# " + written(v, " "),
    "excel's sep": lambda v: "sep=;\n" + written(v, ";"),
    "units": lambda v: with_line(written(v), 1, "cm,kg,items\n"),
    "one unit": lambda v: with_line(written(v), 1, "(cm),,\n"),
    "dashes": lambda v: with_line(written(v), 1, "-,-,-\n"),
    "footer": lambda v: written(v) + "\nSource: our survey\n",
    "fenced": lambda v: f"```csv\n{written(v)}```\n",
    "closing rule": lambda v: written(v) + "-----\n",
    "blank rows": lambda v: "\n" + with_line(written(v), -3, "\n,,\n") + ",,\n\n",
    "empty trailing columns": lambda v: written(v).replace("\n", ",,\n"),
    "gzip": lambda v: gzip.compress(written(v).encode()),
    "bzip2": lambda v: bz2.compress(written(v).encode()),
    "xz": lambda v: lzma.compress(written(v).encode()),
    "zip": lambda v: zipped(table=written(v)),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_as_the_clean_file(read, values, form):
    table = read(FORMS[form](values))
    assert table.columns == table.input_columns == NAMES
    assert table.values.tolist() == values.tolist()
    assert table.kept.all()


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "   "])
def test_no_header(read, values, delimiter):
    table = read(written(values, delimiter, names=None))
    assert table.columns == ("c1", "c2", "c3")
    assert table.values.tolist() == values.tolist()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input(monkeypatch, values, pack):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pack(written(values).encode()))))
    assert read_table("-").values.tolist() == values.tolist()


@pytest.mark.parametrize("spelling", ["", " ", "NA", "NaN", "nan", "?", "#N/A", "n/a", "NULL", "#NULL!", "."])
def test_missing_value_drops_its_row(read, values, spelling):
    table = read(with_line(written(values), -1, f"1.5,{spelling},7\n"))
    assert table.values.tolist() == values.tolist()
    assert np.flatnonzero(~table.kept).tolist() == [len(values) - 1]
    np.testing.assert_array_equal(table.dropped_values, [[1.5, np.nan, 7]])
    assert f"Dropped 1 of {len(values) + 1} rows for missing values, in mass (1)." in table.notes


@pytest.mark.parametrize("code", ["-999", "refused"])
def test_own_spelling_of_missing(read, values, code):
    text = written(values) + f"1.5,{code},7\n"
    assert read(text, missing_values=code).values.tolist() == values.tolist()


@pytest.mark.parametrize("typo", ["1.2x", "l.25", "1..2", "1 2", "twelve", "#DIV/0!", "<0.5", "0x10", "1_0"])
@pytest.mark.parametrize("place", ["first", "last"])
def test_typo_is_an_error_with_its_row_column_and_text(read, values, typo, place):
    row = 1 if place == "first" else len(values) + 1
    with pytest.raises(InputError) as error:
        read(with_line(written(values), row, f"1.5,{typo},7\n"))
    assert f"row {row}, column 'mass', {typo!r}" in str(error.value)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1.5,2.5\n", "has 2 cells, but the table has 3"),
        ("1.5,2.5,3,4\n", "has 4 cells, but the table has 3"),
        ('1.5,"2.5,3\n', "opens a quote"),
        ("1.5,inf,3\n", "column 'mass', the value is infinite"),
        ("1.5,1e999,3\n", "column 'mass', the value is infinite"),
    ],
)
def test_broken_row(read, values, line, message):
    with pytest.raises(InputError, match=message):
        read(with_line(written(values), -2, line))


def test_long_regular_file_needs_no_parsing_in_python(read, fill, monkeypatch):
    monkeypatch.delattr("rwf.data.formats.delimited.gather")
    assert read("name,a,b\n" + fill('"no. {i}",{},{}', 1000)).values.shape == (1000, 2)


def test_mistyped_last_row_is_no_footer(read, values):
    with pytest.raises(InputError, match=r"'l\.25' is not a number"):
        read(written(values) + "l.25,,\n")


def test_text_stays_as_written(read, values):
    notes = ["=1+1", "<script>", 'a, "b"\nc', "007", "NA", ""] * (len(values) // 6)
    quoted = ('"' + note.replace('"', '""') + '"' for note in ["note", *notes])
    table = read("".join(f"{line},{note}\n" for line, note in zip(written(values).splitlines(), quoted, strict=True)))
    assert table.aside["note"].tolist() == notes
    assert table.values.tolist() == values.tolist()


@pytest.mark.parametrize(
    ("text", "mend", "settings", "expected"),
    [
        ("a;b\n1.234;5\n2.500;7\n", "data.decimal=.", {"decimal": "."}, [[1.234, 5], [2.5, 7]]),
        ("a;b\n1.234;5\n2.500;7\n", "data.thousands=.", {"thousands": "."}, [[1234, 5], [2500, 7]]),
        ("a\tb\n1,234\t5\n2,500\t7\n", "data.decimal=,", {"decimal": ","}, [[1.234, 5], [2.5, 7]]),
        ("a\tb\n1,234\t5\n2,500\t7\n", "data.thousands=,", {"thousands": ","}, [[1234, 5], [2500, 7]]),
        ("2,09\n7,34\n", "data.delimiter=none", {"delimiter": "none"}, [[2.09], [7.34]]),
        ("2,09\n7,34\n", "data.delimiter=comma", {"delimiter": "comma"}, [[2, 9], [7, 34]]),
        ("a\n1,534\n" + "2.5\n" * 5, "data.thousands=,", {"thousands": ","}, [[1534]] + [[2.5]] * 5),
        ("a,7\n1.5,2\n3.5,4\n", "data.header=true", {"header": True}, [[1.5, 2], [3.5, 4]]),
        ("2 2 2\n1.5 2\n3.5 4\n", "data.skip_rows=N", {"skip_rows": 1}, [[1.5, 2], [3.5, 4]]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, text, mend, settings, expected):
    with pytest.raises(InputError) as error:
        read(text)
    assert f"--set {mend}" in str(error.value)
    assert read(text, **settings).values.tolist() == expected


def test_one_cell_without_its_sign(read):
    assert read("a,b\n3,1\n$1.50,2\n-$2,3\n").values.tolist() == [[3, 1], [1.5, 2], [-2, 3]]
    with pytest.raises(InputError, match=r"row 3, column 'a', '0\.5'"):
        read("a,b\n5%,1\n7.5%,2\n0.5,3\n")


def test_another_column_settles_the_decimal_mark(read):
    assert read("a;b\n1.234;0,5\n2.500;7\n").values.tolist() == [[1234, 0.5], [2500, 7]]
    assert read("a;b\n1.234;0.5\n2.500;7\n").values.tolist() == [[1.234, 0.5], [2.5, 7]]


def test_other_code_page_keeps_its_numbers_and_names_the_option(read):
    content = "рост;вес\n1,5;2\n3;4\n".encode("cp1251")
    guessed = read(content)
    assert guessed.values.tolist() == [[1.5, 2], [3, 4]]
    assert "--set data.encoding=NAME" in guessed.hints[0]
    assert read(content, encoding="cp1251").columns == ("рост", "вес")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\ufeff \n\n", "empty"),
        ("a,b\n", "header but no rows"),
        ("a,b\nx,u\nx,v\n", "No numeric column"),
        ('[{"a": 1}', "as JSON"),
        ("<!DOCTYPE html>\n<p>1</p>", "web page"),
        (b"\x80\x04\x95", "pickle"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "as an .xls workbook"),
        (b"$FL2@(#) SPSS", "SPSS"),
        (bytes(range(256)), "not a table"),
        (gzip.compress(b"1,2\n" * 50, mtime=0)[:-9], "cut short"),
        (zipped(train="1", test="2"), "archive of train, test"),
        (zipped(table="1,2")[:-9], "cut short"),
        (b"PAR1\x15 and no more", "as Parquet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_not_a_table(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_wrong_path(tmp_path):
    (tmp_path / "survey.csv").write_text("1\n")
    with pytest.raises(InputError, match=r"did you mean .*survey\.csv"):
        read_table(tmp_path / "survy.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)
