from types import SimpleNamespace

import pytest

from long_tables import clustered, saved_in_parts, sorted_groups


@pytest.fixture(scope="session")
def long_run(tmp_path_factory):
    """A table in five parts, and its answer in a folder. Neither may be changed."""
    place, frame = tmp_path_factory.mktemp("long"), sorted_groups(8000)
    data = saved_in_parts(frame, place / "table")
    return SimpleNamespace(frame=frame, data=data, out=place / "out", found=clustered(data, out=place / "out"))
