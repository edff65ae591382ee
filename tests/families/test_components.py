"""How many principal components stand for wide numbers."""

import numpy as np
import pytest

from families.fits import design_of


def of_rank(rank, rows=600, columns=300):
    rng = np.random.default_rng(rank)
    axes = rng.choice([-1, 1], (columns, rank)) / np.sqrt(columns)
    return rng.normal(size=(rows, rank)) @ axes.T + 0.05 * rng.normal(size=(rows, columns))


@pytest.mark.parametrize(("rank", "forms"), [(5, 5), (20, 5), (35, 2), (50, 2)])
def test_their_number_is_the_tables_rank_and_many_get_only_diagonal_forms(rank, forms):
    design = design_of(of_rank(rank), unskew=False)
    assert set(design.treatments.values()) == {f"numbers, reduced to {rank} principal components"}
    assert [form.blocks[0].family.columns for form in design.forms] == [rank] * forms


def test_a_faint_tail_is_left_out():
    x = 10 * of_rank(25) + 0.8 * of_rank(30)
    assert design_of(x, unskew=False).forms[0].blocks[0].family.columns == 25


def test_the_limit_is_said_and_can_be_raised():
    x = of_rank(150, 1500, 500)
    assert "100 principal components (the most" in design_of(x, unskew=False).treatments["c0"]
    assert design_of(x, unskew=False, components=150).treatments["c0"].endswith("150 principal components")


def test_a_narrow_table_is_reduced_on_request():
    x = of_rank(5, columns=10)
    assert design_of(x, components=3).forms[0].blocks[0].family.columns == 3
    assert design_of(x, components=10).treatments["c0"] == "numbers"
