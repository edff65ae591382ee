import shutil
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture(autouse=True)
def _among_the_released_stores(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("stores.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def numbers():
    """The 60 whole rows of table.csv. Row i is in group i mod 3, and the groups are far apart."""
    return pd.read_csv("table.csv", index_col="id")[list("abcd")].dropna()
