"""Long tables, identifiers that repeat, and what a sentence calls a survey's columns."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rwf import InputError
from rwf.data import DataSettings, read_new_rows, read_table
from rwf.data.captions import captions
from rwf.plugin import Needs

MIXED = Needs(categories=True, gaps=True)
WIDE = DataSettings(wide="shopper,product,spend")


@pytest.fixture
def long():
    random = np.random.default_rng(0)
    pairs = [(f"S{shopper:03}", product) for shopper in range(30) for product in ("tea", "milk", "rice")]
    frame = pd.DataFrame(pairs, columns=["shopper", "product"]).assign(spend=random.gamma(3, size=90).round(2))
    frame["town"] = np.repeat(random.choice(["Ayr", "Bath"], 30), 3)
    return frame.sample(80, random_state=0, ignore_index=True)


def test_a_long_table_gets_a_hint_and_becomes_what_pandas_pivots(long):
    (hint,) = read_table(long, needs=MIXED).hints
    assert hint.endswith("data.wide=shopper,product,spend")
    table = read_table(long.assign(till=np.arange(80) % 7), WIDE, needs=MIXED)
    expected = long.pivot(index="shopper", columns="product", values="spend").loc[table.row_names]
    assert table.columns[0] == "town"
    np.testing.assert_array_equal(table.values[:, 1:], expected[list(table.columns[1:])])
    towns = long.groupby("shopper")["town"].first()[table.row_names]
    assert [table.levels["town"][int(code)] for code in table.values[:, 0]] == towns.tolist()
    assert any("till" in note for note in table.notes)
    for new in (long, expected):
        rows = read_new_rows(new, table.columns[1:], DataSettings.for_new_rows(WIDE.model_dump()), needs=MIXED)
        assert len(rows.kept) == 30


def test_measures_may_be_words_and_numbers():
    answers = [(f"p{n}", *answer) for n in range(9) for answer in (("age", 20 + n), ("pet", ["cat", "dog"][n % 2]))]
    table = read_table(pd.DataFrame(answers, columns=["shopper", "product", "spend"]), WIDE, needs=MIXED)
    assert table.levels == {"pet": ("cat", "dog")}
    assert table.values[:, 0].tolist() == list(range(20, 29))


def test_what_cannot_be_made_wide_is_refused(long):
    with pytest.raises(InputError, match=r"Row 81 .* a second time"):
        read_table(pd.concat([long, long[:1]], ignore_index=True), WIDE, needs=MIXED)
    with pytest.raises(InputError, match="did you mean 'spend'"):
        read_table(long, DataSettings(wide="shopper,product,spent"), needs=MIXED)
    with pytest.raises(InputError, match="three columns"):
        DataSettings(wide="shopper,product")


@pytest.mark.parametrize(("name", "spell"), [("patient", int), ("patient_id", int), ("who", "P{:03}".format)])
def test_an_identifier_that_repeats_is_set_aside(name, spell):
    visits = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 2)), columns=["pulse", "weight"])
    visits.insert(0, name, [spell(row // 4) for row in range(120)])
    visits.insert(1, "visit", ["first", "second", "third", "last"] * 30)
    table = read_table(visits, needs=MIXED)
    assert table.columns == ("visit", "pulse", "weight")
    assert sum(hint.endswith(f"--groups {name}") for hint in table.hints) == 1
    assert not any("--groups" in hint for hint in read_table(visits, DataSettings(exclude=name), needs=MIXED).hints)


def test_a_few_kinds_of_customer_are_a_category():
    frame = pd.DataFrame({"customer": ["trade", "retail"] * 30, "household": np.arange(60) % 6 + 1})
    assert read_table(frame, needs=MIXED).columns == ("customer", "household")


def test_columns_are_called_by_their_questions():
    asked = {
        "Q1_1": "How satisfied are you with the following? - Price",
        "Q1_2": "How satisfied are you with the following? - Staff",
        "Q2_1": "How important to you is each of these? - Price",
        "Q2_2": "How important to you is each of these? - Parking",
        "Q3": "How often do you shop online",
        "Q4": "How often do you travel",
        "Q5_1": "Which of these things would you most like us to add? - A cafe",
        "satjob": "Job satisfaction",
        "weight": "kg",
        "co2": "(ppm)",
        "men": "Hours of work",
        "women": "Hours of work",
        "Please rate these for us [Speed]": "",
        "Please rate these for us [Range]": "",
        "Unnamed: 13": "",
    }
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(6, len(asked))), columns=list(asked))
    frame["Unnamed: 14"] = ["By email", None] * 3
    assert captions(replace(read_table(frame, needs=MIXED), descriptions=asked)) == {
        "Q1_1": "Price (satisfied)",
        "Q1_2": "Staff",
        "Q2_1": "Price (important)",
        "Q2_2": "Parking",
        "Q3": "…shop online",
        "Q4": "…travel",
        "Q5_1": "A cafe",
        "satjob": "Job satisfaction",
        "Please rate these for us [Speed]": "Speed",
        "Please rate these for us [Range]": "Range",
        "Unnamed: 13": "column 15",
        "Unnamed: 14": "By email",
    }
