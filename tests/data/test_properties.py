"""What holds for every table."""

import csv
import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from rwf.data.layout import SAMPLE_LINES
from rwf.errors import InputError
from rwf.plugin import Needs

shapes = st.tuples(st.integers(1, 8), st.integers(2, 5))
tables = arrays(np.float64, shapes, elements=st.floats(allow_nan=False, allow_infinity=False))
copies = st.sampled_from([1, SAMPLE_LINES + 1])
delimiters = st.sampled_from(",;\t|")


def written(rows, delimiter=",", line_end="\n"):
    file = io.StringIO()
    header = [f"v{at}" for at in range(len(rows[0]))]
    csv.writer(file, delimiter=delimiter, lineterminator=line_end).writerows([header, *rows])
    return file.getvalue()


@given(tables, copies, st.sampled_from(",\t |"), st.sampled_from(["\n", "\r\n", "\r"]), st.sampled_from(["u8", "u16"]))
def test_floats_come_back_bit_for_bit(read, values, copies, delimiter, line_end, encoding):
    values = np.tile(values, (copies, 1))
    assert read(written(values.tolist(), delimiter, line_end).encode(encoding)).values.tobytes() == values.tobytes()


@settings(max_examples=100)
@given(
    arrays(np.int64, shapes, elements=st.integers(-(10**8), 10**8)),
    st.integers(0, 4),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
    st.sampled_from(";\t"),
)
def test_marks_are_read_rightly_or_refused_until_stated(read, whole, places, marks, delimiter):
    grouping, decimal = marks
    values = (whole / 10**places).tolist()
    swap = {ord(","): grouping, ord("."): decimal}
    text = written([[f"{value:,.{places}f}".translate(swap) for value in row] for row in values], delimiter)
    assert read(text, decimal=decimal, thousands=grouping).values.tolist() == values
    if (delimiter, grouping, places) == ("\t", ".", 0):
        return  # 1.234 between tabs is what any program writes for a little over one.
    try:
        outcome = read(text).values.tolist()
    except InputError as error:
        outcome = str(error)
    assert outcome == values or "--set data.decimal" in outcome


@given(tables, copies, st.data())
def test_every_row_is_kept_or_accounted_for(read, values, copies, data):
    incomplete = data.draw(arrays(bool, len(values)))
    rows = [[*row[:-1], "NA" if lacks else row[-1]] for row, lacks in zip(values.tolist(), incomplete, strict=True)]
    table = read(written([values[0].tolist(), *rows * copies]), columns=[f"v{at}" for at in range(values.shape[1])])
    assert table.kept.tolist() == [True, *(~incomplete).tolist() * copies]
    assert table.values[1:].tolist() == values[~incomplete].tolist() * copies
    assert table.dropped_values[:, :-1].tolist() == values[incomplete, :-1].tolist() * copies


@given(st.lists(st.text("ab ,;|\t\"'\n#=é1", max_size=8), min_size=2, max_size=6), copies, delimiters)
def test_text_stays_text(read, words, copies, delimiter):
    rows = [[at + 0.5, f"x{word}x", 2.25] for at, word in enumerate(words * copies)]
    table = read(written(rows, delimiter))
    assert table.aside["v1"].tolist() == [row[1] for row in rows]
    assert table.values[:, 0].tolist() == [row[0] for row in rows]


pieces = st.sampled_from([*',,;\t \n\n\n\r"#.-012a%\0', "1.5", "NA", "yes", "id", "inf", "1,234", "2020", "\ufeff"])


@settings(max_examples=300)
@given(st.lists(pieces, max_size=30).map("".join) | st.binary(max_size=40), st.booleans(), st.booleans())
def test_any_content_gives_finite_numbers_or_an_input_error(read, content, binary, matrix):
    try:
        table = read(content, needs=Needs(binary=binary, matrix=matrix))
    except InputError:
        return
    assert table.values.shape == (table.kept.sum(), len(table.columns))
    assert table.values.size
    assert np.isfinite(table.values).all()
