"""Tables as statistical offices, survey tools and laboratories lay them out. Every value is invented."""

import csv
import io
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rwf.data import DataSettings, read_new_rows, read_table
from rwf.engines.config import parse_assignment
from rwf.errors import InputError
from rwf.plugin import Needs

FILES = Path(__file__).parent / "files"
MIXED = Needs(categories=True, gaps=True)
LANDS = [a + b for a in ("Al", "Bor", "Cal", "Dun", "Est", "Fal") for b in ("avia", "donia", "mark", "stan")]
VALUES = np.random.default_rng(3).uniform(10, 90, (len(LANDS), 4)).round(2)
ROWS = [[land, *values] for land, values in zip(LANDS, VALUES.tolist(), strict=True)]


def as_csv(rows):
    file, width = io.StringIO(), max(map(len, rows))
    csv.writer(file).writerows([*row, *[""] * (width - len(row))] for row in rows)
    return file.getvalue()


def as_xlsx(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(file)
    return file.getvalue()


forms = pytest.mark.parametrize("form", [as_csv, as_xlsx])


def told(table, words):
    return any(words in note for note in table.notes)


@pytest.mark.parametrize(("name", "incomplete"), [("footnotes.csv", 3), ("year_row.csv", 0)])
def test_ranking_with_years_and_footnotes(name, incomplete):
    table = read_table(FILES / name)
    assert table.columns[-5:] == ("Index", "Life span", "Income", "Gap", "Old rank")
    assert table.kept.tolist() == [True] * 40 + [False] * incomplete
    assert table.values[0, -5:].tolist() == [0.95, 75.5, 29207.4, -3, 2]
    assert table.descriptions["Life span"] == "(years), 2020"


def test_survey_with_questions_and_json():
    table = read_table(FILES / "survey.csv")
    assert (table.columns, len(table.kept), table.rows) == (("Q1", "Q2", "Q3"), 60, 60)
    assert [table.descriptions[name] for name in table.columns] == ["I like tea", "I like rain", "I like maps"]


def test_flags_after_numbers():
    table = read_table(FILES / "flags.tsv")
    assert (table.columns, len(table.kept), table.rows) == (("2019", "2020", "2021", "2022"), 40, 36)
    assert table.values[0].tolist() == [6.9, 7.1, 6.0, 6.9]
    assert told(table, "marks 'b', 'p' after the numbers in 2021, 2022")


@pytest.mark.parametrize("name", sorted(file.name for file in FILES.iterdir()))
def test_a_stream_takes_the_same_rows(streamed, name):
    assert streamed((FILES / name).read_bytes())[1].tolist() == read_table(FILES / name).values.tolist()


@pytest.mark.parametrize("cell", ["6.5 b", "6.5*", "6.5 bep", "6.5 a,c", "6.5p", "6.5 (e)", "6.5¹", "6.5 [note 2]"])
def test_mark_is_dropped(read, fill, cell):
    table = read("a,b\n" + fill("{},{}") + f'1.5,"{cell}"\n')
    assert table.values[-1].tolist() == [1.5, 6.5]
    assert told(table, "footnote marks")


@pytest.mark.parametrize("cell", ["6.5 k", "6.5m", "6.5 bn", "6.5b", "6.5 kg"])
def test_multiple_or_unit_is_no_mark(read, fill, cell):
    with pytest.raises(InputError, match="is not a number"):
        read("a,b\n" + fill("{},{}") + f"1.5,{cell}\n")


def test_letter_on_every_number_is_a_unit(read, fill):
    assert read("a,b,c\n" + fill("{},{} s,{} p")).columns == ("a", "c")


@pytest.mark.parametrize("cell", [":", "..", "…", "...", ": c", "[x]"])
def test_placeholder_is_missing(read, fill, cell):
    assert read("a,b\n" + fill("{},{}") + f"1.5,{cell}\n").kept.tolist() == [True] * 30 + [False]


def ranked(first, rows):
    return [[rank, land, a, "", b, "c" * (rank % 5 == 0), c] for rank, (land, a, b, c, _) in enumerate(rows, first)]


def flagged(row):
    return [row[0], row[1], "", row[2], "p" * (row[2] > 70), row[3], ""]


ANNEXES = {
    "development report": (
        [
            ["", "Table 1. The index and its parts"],
            [],
            ["", "", "", "", "Goal 3"],
            [],
            ["", "", "Index", "", "Life span", "", "Income"],
            ["Rank", "Country", "Value", "", "(years)", "", "(2017 $)"],
            ["", "", 2021, "", 2021, "a", 2020],
            ["", "VERY HIGH DEVELOPMENT"],
            *ranked(1, ROWS[:10]),
            ["", "LOW DEVELOPMENT"],
            *ranked(11, ROWS[10:]),
            [],
            ["", "Development groups"],
            ["", "Very high development", 50.5, "", 60.5, "", 70.5],
            [],
            ["", "Small islands", 50.5, "", 60.5, "", 70.5],
            [],
            ["", "Notes"],
            ["", "a. Data refer to 2021 or the most recent year."],
        ],
        ("Index", "Life span", "Income"),
    ),
    "years with flag columns and a legend": (
        [
            ["Data extracted on 01/02/2024"],
            ["Dataset:", "Rate by land"],
            [],
            ["Time frequency", "", "Annual"],
            ["Unit of measure", "", "Percentage"],
            [],
            ["TIME", "2019", "", "2020", "", "2021"],
            ["GEO (Labels)"],
            *map(flagged, ROWS),
            [],
            ["Special value"],
            [":", "not available"],
            ["Available flags:"],
            ["p", "provisional"],
        ],
        ("2019", "2020", "2021"),
    ),
    "groups over indicators over units": (
        [
            ["Dataset: Well-being"],
            ["Indicator", "", "Housing", "", "Jobs"],
            ["", "", "Rooms", "Rent", "Employment"],
            ["Unit", "", "Ratio", "Percentage", "Percentage"],
            ["Country"],
            *([row[0], "", *row[1:4]] for row in ROWS),
            ["Data extracted on 03 Feb 2021 10:11 UTC (GMT) from the database"],
        ],
        ("Rooms", "Rent", "Employment"),
    ),
    "merged cells over repeated years": (
        [["Population"], ["Region", "Men", "", "Women"], ["", 2019, 2020, 2019, 2020], *ROWS, ["Source: the census"]],
        ("Men 2019", "Men 2020", "Women 2019", "Women 2020"),
    ),
    "averages between sections": (
        [
            ["", "Pay", "Hours", "Size"],
            ["", 1, 2, 3],
            ["Members"],
            *(row[:4] for row in ROWS[:15]),
            [],
            ["Member average", 50.5, 60.5, 70.5],
            [],
            ["Partners"],
            *(row[:4] for row in ROWS[15:]),
            [],
            ["1. Year of reference 2019."],
        ],
        ("Pay", "Hours", "Size"),
    ),
    "tables above, below and beside": (
        [
            ["", "", "Key", "Value"],
            ["", "", "Year", 2020],
            ["", "", "Lands", 24],
            [],
            ["", "", "Land", "a", "b", "c", "", "Group", "Mean"],
            *(["", "", *row[:4], "", *(["North", 3.5] if at < 3 else [])] for at, row in enumerate(ROWS)),
            [],
            ["", "", "Coast", "Least", "Most"],
            ["", "", "East", 1.5, 2.5],
            ["", "", "West", 1.5, 2.5],
        ],
        ("a", "b", "c"),
    ),
    "header repeated on each page": (
        [["Land", "a", "b", "c", "d"], *ROWS[:9], [], ["Table 2 (continued)"], ["Land", "a", "b", "c", "d"], *ROWS[9:]],
        ("a", "b", "c", "d"),
    ),
    "numbered footnotes": (
        [["Land", "a", "b"], *(row[:3] for row in ROWS), [], ["Footnotes:"]]
        + [[note, "Figures are rounded to the nearest ten."] for note in range(1, 50)],
        ("a", "b"),
    ),
    "years beside the labels' names, and a total": (
        [
            ["", "", "Index", "Life span"],
            ["Rank", "Land", 2014.0, 2014.0],
            *([rank, *row[:3]] for rank, row in enumerate(ROWS, 1)),
            ["Total", "", 1000.5, 1000.5],
        ],
        ("Index", "Life span"),
    ),
    "the same table in another unit below": (
        [
            *(["UNIT", "Percentage"], [], ["GEO/TIME", "2016", "2017"], *(row[:3] for row in ROWS), []),
            *(["Special value:"], [":", "not available"], []),
            *(["UNIT", "Euro"], [], ["GEO/TIME", "2016", "2017"], *([row[0], *row[3:]] for row in ROWS)),
        ],
        ("2016", "2017"),
    ),
    "a header for each section": (
        [["North"], ["Land", "a", "b", "c", "d"], *ROWS[:16], [], ["South"], ["Land", "a", "b", "c", "d"], *ROWS[16:]],
        ("a", "b", "c", "d"),
    ),
    "data bank": (
        [
            ["Country Name", "Series", "2019 [YR2019]", "2020 [YR2020]"],
            *([row[0], "Rate", *row[1:3]] for row in ROWS),
            [],
            [],
            ["Data from database: Indicators"],
            ["Last Updated: 12/18/2023"],
        ],
        ("2019 [YR2019]", "2020 [YR2020]"),
    ),
}


@forms
@pytest.mark.parametrize("name", ANNEXES)
@pytest.mark.parametrize("needs", [None, MIXED], ids=["numbers", "mixed"])
def test_annex(read, name, form, needs):
    rows, columns = ANNEXES[name]
    table = read(form(rows), needs=needs)
    assert table.columns == columns
    assert table.values.tolist() == VALUES[:, : len(columns)].tolist()
    assert table.kept.all()


def test_ragged_lines_with_more_footnotes_than_rows(read):
    text = re.sub(
        ",+\r", "\r", as_csv(ANNEXES["numbered footnotes"][0][:28] + [[7, "Rounded to the nearest ten"]] * 99)
    )
    assert read(text).values.tolist() == VALUES[:, :2].tolist()


def test_wide_table_of_years_with_sparse_first_rows(read):
    years = [str(year) for year in range(1960, 1970)]
    rows = [[land, "Rate", *[""] * (9 - at % 10), *[a] * (1 + at % 10)] for at, (land, a, *_) in enumerate(ROWS)]
    text = '"Data Source","Indicators",\n\n"Last Updated Date","2024-01-01",\n\n' + as_csv(
        [["Land", "Series", *years], *rows]
    )
    table = read(text, needs=MIXED)
    assert (table.columns, table.row_names.tolist()) == (tuple(years), LANDS)


def test_land_without_values_stays_a_row(read):
    table = read(as_csv([["land", "a", "b", "c", "d"], *ROWS[:5], ["Nomark"], *ROWS[5:], ["Zedland"]]))
    assert np.flatnonzero(~table.kept).tolist() == [5, 25]


def test_note_between_the_rows_is_told(read):
    table = read(as_csv([["land", "a", "b", "c", "d"], *ROWS[:5], [], ["Note: a new method"], *ROWS[5:]]))
    assert table.values.tolist() == VALUES.tolist()
    assert told(table, "Skipped 1 note")


def test_aggregates_among_the_rows_get_a_hint(read):
    table = read(as_csv([["land", "a", "b", "c", "d"], ["World", 1.5, 2, 3, 4], *ROWS]))
    assert table.rows == 25
    assert "'World'" in table.hints[0]


ANSWERS = np.random.default_rng(4).choice(["Disagree", "Neutral", "Agree"], (30, 3)).tolist()


@forms
@pytest.mark.parametrize("json_rows", [0, 1])
def test_qualtrics(read, form, json_rows):
    log = ["StartDate", "EndDate", "Status", "Progress", "Duration (in seconds)", "Finished", "ResponseId"]
    said = ["Start Date", "End Date", "Response Type", "Progress", "Duration (in seconds)", "Finished", "Response ID"]
    day = "2023-05-01 10:00:00"
    rows = [[day, day, "IP Address", 100, 60 + at, "True", f"R_{at}x", *row] for at, row in enumerate(ANSWERS)]
    header = [[*log, "Q1", "Q2_1", "Q2_2"], [*said, "I like tea", "How about,\nsay - rain", "How about - maps"]]
    header += [[f'{{"ImportId":"QID{at}"}}' for at in range(10)]] * json_rows
    table = read(form(header + rows), needs=MIXED)
    assert table.columns == table.ordered == ("Q1", "Q2_1", "Q2_2")
    assert (len(table.kept), table.row_names[0], table.descriptions["Q1"]) == (30, "R_0x", "I like tea")


@forms
def test_surveymonkey(read, form):
    header = [
        ["Respondent ID", "Start Date", "Do you agree?", "Rate these", "", "Which do you drink?", ""],
        ["", "", "Response", "Rain", "Maps", "Tea", "Milk"],
    ]
    rows = [
        [1100 + 7 * at, "05/01/2023 10:00:00 AM", *row, "Tea" * (at % 2), "Milk" * (at % 3 == 0)]
        for at, row in enumerate(ANSWERS)
    ]
    table = read(form(header + rows), needs=MIXED)
    assert [name.split()[-1] for name in table.columns] == ["agree?", "Rain", "Maps", "Tea", "Milk"]
    assert table.rows == len(table.kept) == 30


@forms
@pytest.mark.parametrize("above", [[], [["Our survey"], []]])
@pytest.mark.parametrize("below", [[], [["I like tea", "I like rain", "I like maps"]]])
def test_table_of_nothing_but_words(read, form, above, below):
    table = read(form([*above, ["Q1", "Q2", "Q3"], *below, *ANSWERS, ["Agree"]]), needs=MIXED)
    assert (table.columns, table.rows) == (("Q1", "Q2", "Q3"), 31)


def test_words_without_a_header(read):
    assert read(as_csv(ANSWERS), needs=MIXED).values.shape == (30, 3)


def test_google_forms(read):
    rows = [
        [f"2023/05/01 9:{10 + at}:00 AM GMT+2", *row, "Tea;Milk" if at % 2 else "Tea"] for at, row in enumerate(ANSWERS)
    ]
    table = read(as_csv([["Timestamp", "Tea, or not?", "Rain [1]", "Rain [2]", "Drinks"], *rows]), needs=MIXED)
    assert (table.columns, table.rows) == (("Tea, or not?", "Rain [1]", "Rain [2]", "Drinks"), 30)


GENES = "".join(f"G{at}\tkinase\t" + "\t".join(map(str, row)) + "\n" for at, row in enumerate(VALUES))


@pytest.mark.parametrize(
    "text",
    [
        "Name\tDescription\ts1\ts2\ts3\ts4\n" + GENES,
        "#1.2\n24\t4\nName\tDescription\ts1\ts2\ts3\ts4\n" + GENES,
        "s1\ts2\ts3\ts4\n" + GENES.replace("kinase\t", ""),
        '!Series_title\t"A study"\n!Sample_taxid\t9606\t9606\t9606\t9606\n!series_matrix_table_begin\n'
        "ID_REF\ts1\ts2\ts3\ts4\n" + GENES.replace("kinase\t", "") + "!series_matrix_table_end\n",
        "# Program:featureCounts\nGeneid\tLength\ts1\ts2\ts3\ts4\n" + GENES.replace("kinase", "1500"),
    ],
    ids=["described", "gct", "r", "geo", "counts"],
)
def test_genes_by_samples(read, save, text):
    table = read(text, transpose=True)
    assert table.values.tolist() == VALUES.T.tolist()
    assert (table.row_names.tolist(), table.columns[:2]) == (["s1", "s2", "s3", "s4"], ("G0", "G1"))
    new = read_new_rows(save(text), table.columns, DataSettings(transpose=True))
    assert new.values.tolist() == VALUES.T.tolist()


def test_rows_of_text_are_set_aside_after_transposing(read):
    genes = GENES.replace("kinase\t", "")
    table = read(
        f"gene\ts1\ts2\ts3\ts4\nclass\till\till\twell\twell\n{genes}site\tp\tq\tp\tq\n", transpose=True, exclude="G0"
    )
    assert table.values.tolist() == VALUES[1:].T.tolist()
    assert (table.aside["class"].tolist(), table.aside["site"].tolist()) == (
        ["ill", "ill", "well", "well"],
        list("pqpq"),
    )


def test_array_is_transposed():
    assert read_table(VALUES, DataSettings(transpose=True)).values.tolist() == VALUES.T.tolist()


@forms
def test_range_and_header_rows_overrule_the_guess(read, form):
    content = form(ANNEXES["tables above, below and beside"][0])
    assert read(content, range="C31:E33").values.tolist() == [[1.5, 2.5]] * 2
    assert read(content, range="d6:e", header=False, missing_values="Least,Most").values[0].tolist() == ROWS[0][1:3]
    table = read(form([["Title"], [], ["land", "a", "b", "c", "d"], ["dose", 5, 3, 8, 1], *ROWS]), header_rows=2)
    assert (table.values.tolist(), table.descriptions["a"]) == (VALUES.tolist(), "5")


def test_longer_table_past_the_sample_is_refused(read, fill):
    with pytest.raises(InputError, match=r"second, longer table starts at line 403.*data\.range"):
        read("a,b\n" + fill("{},{}", 400) + "\nc,d\n" + fill("{},{}", 500))


@pytest.mark.parametrize("rows", ["1.5,refused,3\n2.5,4,unknown\n", '1.5,"no, sorry",refused\n'])
def test_advice_on_bad_cells_works(read, fill, rows):
    text = "a,Q1,Q2\n" + fill("{},{},{}") + rows
    with pytest.raises(InputError) as error:
        read(text)
    setting, excluded = (
        shlex.split(flag)[1]
        for flag in re.findall(r"--(?:set|exclude) (?:'.*?'|[^ ;'])+", str(error.value))
        if "range" not in flag
    )
    assert read(text, missing_values=parse_assignment(setting)[1]).rows == 30
    assert read(text, exclude=excluded).columns == ("a",)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.randoms(use_true_random=True))
def test_dressed_table_comes_back_clean(read, random):
    count, width = random.choice([8, 24, 24, 24, 330]), random.randint(2, 5)
    whole = random.random() < 0.3
    values = [[random.randint(0, 900) / (1 if whole else 8) for _ in range(width)] for _ in range(count)]
    labels = random.choice(
        [[f"site {at}" for at in range(count)], [LANDS[at % 24] + "e" * (at // 24) for at in range(count)], None]
    )
    names, lead = ["mass", "span", "depth", "age", "rate"][:width], [""] * bool(labels)
    rows = [[*([labels[at]] if labels else []), *(f"{value:g}" for value in row)] for at, row in enumerate(values)]

    def some(choices, most):
        return random.sample(choices, random.randint(0, most))

    for place in sorted({0, *some(range(2, count - 1), 3)} if random.random() < 0.5 else (), reverse=True):
        rows[place:place] = [
            *[[]] * random.randint(0, 1),
            [random.choice(["NORTH", "The coast", "Section 2", "Inland"])],
        ]
    titles = some([["Table 3. Lands, 2020"], ["Office of statistics"], ["Unit:", "various"], [], ["", "Annex"]], 3)
    extra = [["(kg)"] * width, [2020] * width, ["Value"] * width, [f"How much {name}?" for name in names]]
    notes = [["Source: the office"], ["Notes"], ["a. Estimated in 2019."], ["* Provisional"], ["1) See the annex"]]
    below = [*[[]] * random.randint(0, 1), ["Source: our survey"], *random.choices(notes, k=random.choice([0, 2, 70]))]
    if labels and random.random() < 0.4:
        below[:0] = [[], ["Regional averages"], ["East", *[5.5] * width], ["West", *[6.5] * width]]
    header = [[*["name"] * bool(labels), *names], *([*lead, *row] for row in some(extra, 3))]
    margin = [""] * random.choice([0, 0, 2])
    dressed = [
        [*margin, *row] for row in [*titles, *[[]] * bool(titles), *header, *rows, *below * random.randint(0, 1)]
    ]

    table = read(text := as_csv(dressed))
    assert (table.columns, table.values.tolist()) == (tuple(names), values), text
    assert table.kept.all(), text
