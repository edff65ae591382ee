"""A reading that the file does not prove is never silent, and the option that it names gives the other reading."""

import numpy as np
import pytest

from rwf.data.layout import SAMPLE_LINES
from rwf.errors import InputError

lengths = pytest.mark.parametrize("repeats", [3, SAMPLE_LINES], ids=["short", "long"])
delimiters = pytest.mark.parametrize("delimiter", ["\t", " ", "|"])


def told(table, option):
    return any(f"--set data.{option}" in note for note in table.notes)


def test_a_first_row_like_the_rest_is_said_to_be_data(read):
    text = "3,7,5\n" + "4,6,5\n2,8,6\n5,9,4\n" * 3
    assert told(read(text), "header=true")
    assert read(text, header=True).columns == ("3", "7", "5")
    assert read(text, header=False).notes == ()


@lengths
def test_bare_pairs_are_said_to_be_two_numbers(read, repeats):
    text = "2,5\n3,75\n1,2\n" * repeats
    table = read(text)
    assert table.values[0].tolist() == [2, 5]
    assert told(table, "delimiter=none")
    assert read(text, delimiter="none").values[:3, 0].tolist() == [2.5, 3.75, 1.2]
    assert not told(read(text, delimiter="comma"), "delimiter")
    assert read("a,b\n" + text).notes == ()


@lengths
@delimiters
def test_a_point_before_three_digits_is_said_to_be_decimal(read, repeats, delimiter):
    text = ("pay age\n" + "1.234 31\n12.500 45\n7.081 28\n" * repeats).replace(" ", delimiter)
    table = read(text)
    np.testing.assert_array_equal(table.values[:3, 0], [1.234, 12.5, 7.081])
    assert told(table, "thousands=.")
    np.testing.assert_array_equal(read(text, thousands=".").values[:3, 0], [1234, 12500, 7081])
    assert read(text, decimal=".").notes == ()
    assert read(text.replace("7.081", "0.081")).notes == ()


@lengths
@delimiters
def test_padded_points_beside_whole_numbers_are_refused(read, repeats, delimiter):
    text = ("pay age\n" + "1.234 31\n12.500 45\n950 28\n" * repeats).replace(" ", delimiter)
    with pytest.raises(InputError, match=r"'12\.500' could be 12\.5 or 12500.*data\.thousands=\."):
        read(text)
    np.testing.assert_array_equal(read(text, thousands=".").values[:3, 0], [1234, 12500, 950])
    np.testing.assert_array_equal(read(text, decimal=".").values[:3, 0], [1.234, 12.5, 950])
