"""Writes survey.csv: a generated survey of pupils, in schools within regions, with three kinds of pupil.

python configs/make_survey.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

QUESTIONS = ["smokes", "drinks", "skips_school", "sleeps_badly", "feels_low", "worries"]
CHANCES = np.array([[0.15] * 6, [0.15] * 3 + [0.76] * 3, [0.76] * 3 + [0.45] * 3])
"""Of a yes, by kind and question."""
LOG_ODDS = np.array([[0.0, 0.0, 0.0], [-0.2, 0.1, -0.6], [-1.2, 0.5, 0.7]])
"""By kind: at age 15 for a girl, for each further year, and for a boy."""
GRADES, DROPOUT = np.array([70.0, 65.0, 58.0]), np.array([0.08, 0.2, 0.4])


def survey(rng, schools=60, pupils=25, regions=6, dependent=True):
    """If `dependent`, a school's pupils are alike in kind, grade and weight. The column `kind` is the truth."""
    school = np.arange(schools * pupils) // pupils
    age, boy = rng.integers(13, 18, len(school)), rng.random(len(school)) < 0.5
    odds = np.exp(np.column_stack([np.ones(len(school)), age - 15, boy]) @ LOG_ODDS.T)
    # Sharing a school's random number makes its pupils alike, and leaves the population's log odds as they are.
    shared = dependent & (rng.random(len(school)) < 0.3)
    places = np.where(shared, rng.random(schools)[school], rng.random(len(school)))
    kind = (np.cumsum(odds, axis=1) < (places * odds.sum(axis=1))[:, None]).sum(axis=1)
    answers = rng.random((len(school), len(QUESTIONS))) < CHANCES[kind]
    frame = pd.DataFrame(np.where(answers, "yes", "no"), columns=QUESTIONS)
    grade = GRADES[kind] + rng.normal(0, 9, len(school)) + dependent * rng.normal(0, 4, schools)[school]
    weight = np.exp(dependent * (rng.normal(0, 0.4, schools)[school] + rng.normal(0, 0.3, len(school))))
    return frame.assign(
        age=age,
        sex=np.where(boy, "male", "female"),
        grade=grade.round(1),
        dropout=np.where(rng.random(len(school)) < DROPOUT[kind], "yes", "no"),
        school=school + 1,
        region=np.array(list("ABCDEFGHIJKL"))[school % regions],
        weight=weight.round(2),
        kind=kind,
    )


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    table = survey(rng).drop(columns="kind")
    table[QUESTIONS] = table[QUESTIONS].mask(rng.random((len(table), len(QUESTIONS))) < 0.02, "refused")
    table["grade"] = table["grade"].mask(rng.random(len(table)) < 0.03, 999)
    table.to_csv(Path(__file__).with_name("survey.csv"), index=False)
