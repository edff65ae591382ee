import runpy

import numpy as np
import pytest

import rwf


@pytest.fixture(scope="session")
def source(project_dir):
    """The generator of configs/survey.csv, with the truth."""
    return runpy.run_path(str(project_dir / "configs" / "make_survey.py"))


@pytest.fixture(scope="session")
def pupils(source):
    return source["survey"](np.random.default_rng(0), schools=36, dependent=False)


@pytest.fixture(scope="session")
def mixture():
    def fitted(frame, **settings):
        return rwf.Clustering(rwf.run(frame, method="mixture", **{"seed": 1, "draws": 50, "threads": 1} | settings))

    return fitted


@pytest.fixture(scope="session")
def found(mixture, source, pupils):
    named = {"outcomes": "grade,dropout", "predictors": ["age", "sex"], "columns": source["QUESTIONS"]}
    return mixture(pupils, clusters=3, loss={"regularize": False}, draws=100, **named)
