"""A message names the keyword in Python, and the flag on the command line."""

import pytest

from rwf.errors import command_line, spelled

MESSAGES = {
    "Use --standardize, or lower --clusters.": "Use standardize=True, or lower `clusters=`.",
    "Use --method k-binary or --device cpu.": 'Use method="k-binary" or device="cpu".',
    "Correct it, --exclude the column, or give --clusters 3.": "Correct it, `exclude=` the column, or give clusters=3.",
    "Add --exclude 'body mass'.": 'Add exclude="body mass".',
    "Use --set data.header=true or --set data.sheet=A.": 'Use set={"data.header": True} or set={"data.sheet": "A"}.',
    "Use --set data.decimal=. for it.": 'Use set={"data.decimal": "."} for it.',
    "Use --set data.decimal=,.": 'Use set={"data.decimal": ","}.',
    "Use --set data.missing_values=-999.": 'Use set={"data.missing_values": -999}.',
    "Give --held-out --resume.": "Give `held_out=` resume=True.",
    "The row's cell 'a --b' is odd; see `rwf summary --json`.": None,
}


@pytest.mark.parametrize("written", MESSAGES)
def test_flags_become_keywords_only_in_python(written):
    assert spelled(written) == (MESSAGES[written] or written)
    with command_line():
        assert spelled(written) == written
