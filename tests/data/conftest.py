import numpy as np
import pytest

from rwf.data import DataSettings, read_table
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
def read(save):
    """Reads a file's content. Keywords are those of `read_table`, or else `[data]` settings."""

    def read_content(content, *, needs=None, **settings):
        return read_table(save(content), DataSettings(**settings), needs=needs or Needs())

    return read_content


@pytest.fixture(scope="session")
def fill():
    """Lines from a template in which each {} is a random number such as 3.25, and {i} counts from 1."""

    def lines(template, rows=30):
        numbers = np.random.default_rng(0).integers(10, 90, (rows, template.count("{}"))) / 10 + 0.05
        return "".join(template.format(*map("{:.2f}".format, row), i=i) + "\n" for i, row in enumerate(numbers, 1))

    return lines
