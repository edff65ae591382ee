"""For a loss that takes categories and missing cells, every sensible column and row comes through."""

import numpy as np
import pandas as pd
import pytest

from rwf.data import DataSettings, read_new_rows, read_table
from rwf.errors import InputError
from rwf.plugin import Needs

MIXED = Needs(categories=True, gaps=True)
nan = np.nan


def decoded(table, name):
    codes = table.values[:, table.columns.index(name)]
    return [None if np.isnan(code) else table.levels[name][int(code)] for code in codes]


@pytest.fixture
def frame():
    return pd.DataFrame(
        {
            "name": [f"n{row}" for row in range(12)],
            "x": [0.5, nan, 2.5] * 4,
            "colour": ["red", "blue", None, "red"] * 3,
            "member": [True, False] * 6,
            "size": pd.Categorical(["L", "S", "M"] * 4, ["XS", "S", "M", "L"], ordered=True),
            "wait": pd.to_timedelta([90, 30, None] * 4, unit="s"),
            "day": pd.to_datetime(["2020-01-01", "2020-03-01"] * 6),
            "remark": [f"said {row}" for row in range(12)],
            "land": "here",
        }
    )


@pytest.mark.parametrize("saved", [False, True])
def test_each_kind_of_column(frame, save, saved):
    table = read_table(save(frame.to_csv(index=False)) if saved else frame, needs=MIXED)
    assert table.columns == ("x", "colour", "member", "size", "wait")
    size = ("L", "S", "M") if saved else ("S", "M", "L")
    assert table.levels == {"colour": ("red", "blue"), "member": ("True", "False"), "size": size}
    assert table.ordered == (() if saved else ("size",))
    np.testing.assert_array_equal(
        table.values[:3, [0, 1, 2, 4]], [[0.5, 0, 0, 90], [nan, 1, 1, 30], [2.5, nan, 0, nan]]
    )
    assert decoded(table, "size") == frame["size"].tolist()
    assert {"Set aside as dates: day.", "Set aside as identifiers or free text: remark."} <= set(table.notes)


def test_other_losses_warn_of_durations(frame):
    table = read_table(frame)
    assert (table.columns, table.levels, table.rows) == (("x", "member"), {}, 8)
    assert any("'wait' was set aside, as it holds durations" in hint for hint in table.hints)


def test_spelling_changes_no_code(frame):
    renamed = frame.replace({"red": "zebra", "blue": "aardvark"})
    np.testing.assert_array_equal(read_table(renamed, needs=MIXED).values, read_table(frame, needs=MIXED).values)


@pytest.mark.parametrize(
    "scale",
    [
        ["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly Agree"],
        ["Strongly disagree", "Somewhat disagree", "Somewhat agree", "Strongly agree"],
        ["never", "rarely", "sometimes", "often", "always"],
        ["Very dissatisfied", "Dissatisfied", "Neutral", "Very satisfied"],
        ["Not at all important", "Slightly important", "Very important", "Extremely important"],
        ["Poor", "Fair", "Good", "Very good", "Excellent"],
        ["1 - Very unlikely", "2", "3", "4", "5 - Very likely"],
        ["0", "1", "2", "3+"],
        ["Very unfavorably", "Neither favorably nor unfavorably (neutral)", "Somewhat favorably"],
    ],
)
def test_answers_in_words_are_ordered(scale):
    answers = np.random.default_rng(0).permutation([*scale, "Don't know"] * 4)
    table = read_table({"q": answers, "x": np.arange(len(answers)) / 7}, needs=MIXED)
    assert (table.levels, table.ordered) == ({"q": tuple(scale)}, ("q",))
    assert decoded(table, "q") == [answer if answer in scale else None for answer in answers]


def test_other_spellings_of_a_word_are_one_level():
    table = read_table({"sex": ["Male", "female", "MALE", "male."] * 3, "gene": ["AA", "Aa", "aa"] * 4}, needs=MIXED)
    assert table.levels == {"sex": ("Male", "female"), "gene": ("AA", "Aa", "aa")}
    assert decoded(table, "sex")[:4] == ["Male", "female", "Male", "Male"]


def test_numbers_with_a_unit_or_a_refusal(read, fill):
    table = read("a,b\n" + fill("{},{} mm") + "Prefer not to say,7 mm\n", needs=MIXED)
    np.testing.assert_array_equal(table.values[-1], [nan, 7])
    assert table.levels == {}


def test_tick_box_has_two_levels(read):
    table = read("tea,x\nTea,1.5\n,2.5\nTea,3.5\n", needs=MIXED)
    assert decoded(table, "tea") == ["Tea", "(blank)", "Tea"]


def test_typo_among_numbers_is_still_refused(read, fill):
    with pytest.raises(InputError, match="'2x' is not a number"):
        read("a,b\n" + fill("{},2") + "1.5,2x\n", needs=MIXED)


def test_class_gets_the_hint(read, fill):
    (hint,) = read("a,species,site,b\n" + fill("{},p,u,{}") + fill("{},q,v,{}"), needs=MIXED).hints
    assert "--exclude species" in hint


def test_only_rows_with_no_value_are_dropped(read):
    text = "id,a,b\n1,1.5,\n2,,\n3,,u\n4,,v\n5,,u\n"
    assert read(text, needs=MIXED).kept.tolist() == [True, False, True, True, True]
    assert read(text, needs=MIXED).columns == ("a", "b")
    assert read(text, needs=MIXED, missing="drop").columns == ("b",)
    with pytest.raises(InputError, match="the value is missing"):
        read(text, needs=MIXED, missing="error")
    with pytest.raises(InputError, match="cannot use a row that lacks a value"):
        read(text, missing="keep")


def test_missing_resolves_by_the_loss():
    assert DataSettings().resolved(MIXED).missing == "keep"
    assert DataSettings().resolved(Needs()).missing == DataSettings(missing="drop").resolved(MIXED).missing == "drop"


def test_new_rows_take_the_fits_levels(frame, save):
    fitted = read_table(frame, needs=MIXED)
    text = "wait,size,member,colour,x\n0 days 00:01:00,M,FALSE,green,1.5\n,S,TRUE,blue,\n"
    table = read_new_rows(save(text), fitted.columns, needs=MIXED, levels=fitted.levels)
    np.testing.assert_array_equal(table.values, [[1.5, nan, 1, 1, 60], [nan, 1, 0, 0, nan]])
    assert table.levels == fitted.levels
    (hint,) = table.hints
    assert "'green', which the fit never saw" in hint


@pytest.mark.slow
def test_real_tables_come_through_whole(reference_dir):
    for path in sorted((reference_dir / "tables").glob("*.csv.gz")):
        frame = pd.read_csv(path, keep_default_na=False, na_values=[""])
        frame = frame[frame.drop(columns="class").notna().any(axis=1)].drop(columns="class")
        for table in (read_table(frame, needs=MIXED), read_table(path, DataSettings(exclude="class"), needs=MIXED)):
            assert (table.rows, table.columns) == (len(frame), tuple(frame)), path.name
            for at, name in enumerate(frame):
                if name in table.levels:
                    assert decoded(table, name) == [None if pd.isna(cell) else cell for cell in frame[name]]
                else:
                    np.testing.assert_allclose(table.values[:, at], frame[name], rtol=1e-12)


def test_words_that_may_not_mean_missing_are_pointed_out(tmp_path):
    (path := tmp_path / "table.csv").write_text("visits,region,size\n" + "None,EU,1.5\n2,NA,NA\n3,AS,2.5\n" * 4)
    table = read_table(path, needs=Needs(categories=True, gaps=True))
    assert table.notes == ("Read the numbers with 'none' as missing, not as 0, in visits.",)
    assert [hint[:31] for hint in table.hints] == ["NA counts as missing in region,"]
