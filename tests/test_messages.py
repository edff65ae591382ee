"""A message names the keyword in Python, and the flag on the command line."""

import numpy as np
import pandas as pd
import pytest

import rwf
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


def test_an_error_is_worded_for_whoever_reads_it():
    with pytest.raises(rwf.InputError, match=r"Name it with `out=`\.") as raised:
        rwf.run([1.0, 2.0], resume=True)
    with command_line():
        assert str(raised.value).endswith("Name it with --out.")


def test_python_is_told_what_was_left_out(caplog):
    frame = pd.DataFrame({"size": [1.5, 2.5, None, 4.5, 7.1], "kind": list("ababa")})
    rwf.run(frame, method="k-means", clusters=1, draws=1)
    assert "Dropped 1 of 5 rows" in caplog.text
    assert "Set aside" in caplog.text
    assert "should do better" not in caplog.text


def test_the_default_method_says_when_the_mixture_would_do_better(caplog):
    rng = np.random.default_rng(0)
    plain = pd.DataFrame(rng.normal(size=(200, 2)) + 5 * (np.arange(200) % 2)[:, None], columns=["a", "b"])
    rwf.run(plain, draws=1, seed=1)
    assert caplog.text == ""
    rwf.run(np.exp(plain).assign(kind=rng.choice(["x", "y"], 200)), draws=1, seed=1)
    assert 'method="mixture" should do better: it uses text columns, and allows for skewed columns.' in caplog.text
