import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

gc.set_threshold(200_000, 20, 20)  # compiling makes many lasting objects, which the collector would keep going over

settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference_dir():
    """The folder with `data/` and `reference/`: outside data that may not be copied into the project."""
    folder = os.environ.get("RWF_REFERENCE_DIR")
    if not folder:
        pytest.skip("RWF_REFERENCE_DIR is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def project_dir():
    return Path(__file__).parents[1]


@pytest.fixture(scope="session")
def penguins_csv(project_dir):
    return project_dir / "configs" / "penguins.csv"
