import shutil
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture(autouse=True)
def _among_the_stores_of_this_release(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("stores.zip"), tmp_path)


@pytest.fixture
def survey():
    """Row i is in group i mod 3, and the groups are far apart. The last row has no value at all."""
    return pd.read_csv("survey.csv", index_col="id")
