import numpy as np
import pytest

from rwf.data import DataSettings, read_table
from rwf.data.streaming import read_rows
from rwf.errors import command_line
from rwf.plugin import Needs


@pytest.fixture(autouse=True)
def _messages_name_flags():
    with command_line():
        yield


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """Writes text or bytes to a file whose name says nothing of its format."""
    path = tmp_path_factory.mktemp("tables") / "table"

    def write(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def streamed(save):
    """The columns and the complete rows that a stream takes from a file's content."""

    def stream_content(content, **settings):
        blocks = list(read_rows(str(save(content)), DataSettings(**settings), None))
        values = np.vstack([block.values for block in blocks])
        return blocks[0].columns, values[~np.isnan(values).any(axis=1)]

    return stream_content


@pytest.fixture(scope="session")
def read(save, streamed):
    """Reads a file's content, with keywords as `[data]` settings, and checks that a stream gets the same rows."""

    def read_content(content, *, needs=None, **settings):
        table = read_table(save(content), DataSettings(**settings), needs=needs or Needs())
        if needs is None and not {"target", "row_weights"} & set(settings):
            columns, values = streamed(content, **settings)
            assert (columns, values.tolist()) == (table.columns, table.values.tolist()), "a stream reads it otherwise"
        return table

    return read_content


@pytest.fixture(scope="session")
def fill():
    """Lines from a template in which each {} is a random number such as 3.25, and {i} counts from 1."""

    def lines(template, rows=30):
        numbers = np.random.default_rng(0).integers(10, 90, (rows, template.count("{}"))) / 10 + 0.05
        return "".join(template.format(*map("{:.2f}".format, row), i=i) + "\n" for i, row in enumerate(numbers, 1))

    return lines
