import numpy as np
import pandas as pd
import pytest

from rwf import InputError
from rwf.data import DataSettings, read_new_rows, read_table
from rwf.plugin import Needs

MIXTURE = Needs(categories=True, gaps=True)


def read(data, needs=MIXTURE, **settings):
    return read_table(data, DataSettings(**settings), needs=needs)


@pytest.fixture
def answers():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"q1": rng.integers(1, 6, 200), "q2": rng.integers(0, 11, 200), "age": rng.integers(18, 98, 200)}
    )
    frame.loc[:4, "q1"], frame.loc[5:7, "q2"], frame.loc[8:9, "age"] = 99, -9, 99
    return frame


@pytest.mark.parametrize("as_given", [pd.DataFrame, np.array])
def test_codes_far_outside_a_short_scale_are_missing_and_said_to_be(answers, as_given):
    table = read(as_given(answers))
    assert np.argwhere(np.isnan(table.values)).tolist() == [[row, int(row > 4)] for row in range(8)]
    (note,) = (note for note in table.notes if "-9, 99" in note)
    assert "8 cells" in note
    assert "data.guess_codes=false" in note


def test_the_guess_can_be_turned_off_and_other_methods_never_make_it(answers):
    assert (read(answers, guess_codes=False).values == answers.to_numpy()).all()
    assert (read(answers, Needs()).values == answers.to_numpy()).all()


@pytest.mark.parametrize("values", [[0, 1, 2, 3, 9], [-5, 0, 3, 5, -7], [0, 99], [1.5, 2, 3, 99], [60, 62, 65, 99]])
def test_values_that_may_be_real_stay(values):
    assert not np.isnan(read(pd.DataFrame({"x": values * 8, "y": np.linspace(0, 1, 8 * len(values))})).values).any()


def test_one_new_row_goes_by_the_scales_of_the_fit(answers):
    table = read(answers)
    new = read_new_rows(
        pd.DataFrame({"q1": [-9], "q2": [10], "age": [99]}), table.columns, needs=MIXTURE, scales=table.scales
    )
    np.testing.assert_array_equal(new.values, [[np.nan, 10, 99]])
    assert "Took -9 as missing in q1" in new.hints[0]


@pytest.mark.parametrize("codes", [{"a": [8, 9], "w*": "refused"}, "a=8; a=9; w*=Refused"])
def test_named_codes_hold_only_in_their_columns(codes):
    frame = pd.DataFrame({"a": [1, 8, 9, 2] * 5, "b": [8, 9, 1, 2] * 5, "word": ["x", "y", "refused", "y"] * 5})
    frame["weight"] = [str(60 + row) if row else "refused" for row in range(20)]
    table = read(frame, missing_codes=codes, row_names=False)
    assert np.isnan(table.values).sum(axis=0).tolist() == [10, 0, 5, 1]
    assert table.levels == {"word": ("x", "y")}


def test_a_misspelt_column_is_refused(answers):
    with pytest.raises(InputError, match="missing_codes 'agee'; did you mean 'age'"):
        read(answers, missing_codes={"agee": [99]})


def test_a_blood_pressure_of_zero_is_warned_of_but_no_spending_is_not():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"pressure": rng.normal(72, 12, 400).round(), "spent": rng.lognormal(3, 1, 400).round(2)})
    frame.iloc[:30] = 0
    frame["other"] = rng.normal(size=400)
    (hint,) = read(frame).hints
    assert "0 in pressure (30 rows)" in hint
    assert "spent" not in hint
    assert read(frame, missing_codes={"pressure": 0}).hints == ()


def test_a_blocks_codes_are_blanked_unspelled_and_never_guessed(monkeypatch):
    monkeypatch.setattr("rwf.data.raw._spell_numbers", lambda values: pytest.fail("a block was spelled"))
    x = np.random.default_rng(0).integers(1, 6, (50, 3)).astype(float)
    x[0, :2] = -1, 99
    table = read(pd.DataFrame({"vector": list(x)}), missing_codes={"*": [-1]})
    np.testing.assert_array_equal(table.values, np.where(x == -1, np.nan, x))
    assert table.scales == {}
