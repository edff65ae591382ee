"""Check a latent class study on generated surveys with 15% of rows misplaced, on one thread, and print Markdown.

    uv run --group benchmarks python benchmarks/study.py speed|agreement|coverage|ratio-test [--surveys N] [--rows N]

- speed: a full study with 1,000 draws, beside StepMix's bootstrap of its two-step models of the outcome and of the
  predictors. StepMix's time for a few repetitions is scaled to 1,000.
- agreement: the estimates beside StepMix's two-step ones, those by assigned cluster, and the truth.
- coverage: how often 95% intervals hold the truth, and how often an unrelated column has p < 0.05.
- ratio-test: how often the bootstrap likelihood ratio test rejects a true number of clusters.
"""

import argparse
import runpy
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax
from threadpoolctl import threadpool_limits

import rwf

SOURCE = runpy.run_path(str(Path(__file__).parents[1] / "configs" / "make_survey.py"))
QUESTIONS, PUPILS, DRAWS, FEW_DRAWS = SOURCE["QUESTIONS"], 25, 1000, 100
QUICK = {"covariance": "diagonal"}
"""It spares the search its forms of numbers, which have no part in latent classes of a given number."""
DESIGNS = {
    "independent rows": {},
    "groups and weights": {"groups": "school", "row_weights": "weight"},
    "groups, weights and strata": {"groups": "school", "row_weights": "weight", "strata": "region"},
}


def survey(seed, rows, dependent=False):
    rng = np.random.default_rng(seed)
    frame = SOURCE["survey"](rng, rows // PUPILS, PUPILS, dependent=dependent)
    unrelated = rng.exponential(size=len(frame)) + dependent * rng.normal(size=len(frame))[frame["school"]]
    return frame.assign(age=frame["age"] - 15, unrelated=unrelated, colour=rng.choice(list("abcd"), len(frame)))


def fitted(frame, draws, **settings):
    settings = {"clusters": 3, "columns": QUESTIONS, "seed": 1, "threads": 1} | settings
    return rwf.Clustering(rwf.run(frame, method="mixture", draws=draws, **settings))


def kinds_of(labels, frame):
    """The true kind that each cluster stands for."""
    return linear_sum_assignment(pd.crosstab(np.asarray(labels), frame["kind"]).to_numpy(), maximize=True)[1]


def beside_truth(found, frame):
    """By figure, the tables' `estimate`, `low` and `high`, and the `truth`."""
    kinds, odds = kinds_of(found.labels, frame), SOURCE["LOG_ODDS"]
    shares = np.mean([softmax(odds @ [1, age, boy]) for age in range(-2, 3) for boy in (0, 1)], axis=0)
    return {
        "shares": found.shares().assign(truth=shares[kinds]),
        "chances": found.parameters().query("level == 'yes'").assign(truth=SOURCE["CHANCES"][kinds].ravel()),
        "outcome means": found.outcome("grade").assign(truth=SOURCE["GRADES"][kinds]),
        "outcome shares": found.outcome("dropout").query("level == 'yes'").assign(truth=SOURCE["DROPOUT"][kinds]),
        "log odds": found.predictors(["age", "sex"]).assign(truth=(odds[kinds] - odds[kinds[0]])[1:].ravel()),
    }


def covered(seed, rows, design, draws=FEW_DRAWS):
    frame = survey(seed, rows, dependent=bool(design))
    found = fitted(frame, draws, **design, seed=seed, loss=QUICK)
    line = {name: own.eval("low <= truth <= high").mean() for name, own in beside_truth(found, frame).items()}
    line["false alarms"] = np.mean([found.outcome(name).attrs["pvalue"] < 0.05 for name in ("unrelated", "colour")])
    return line | {"misplaced": (kinds_of(found.labels, frame)[found.labels] != frame["kind"]).mean()}


def coverage(surveys, rows):
    means = {}
    for name, design in DESIGNS.items():
        means[name] = pd.DataFrame(covered(seed, rows, design) for seed in range(surveys or 200)).mean()
        print(name, means[name].round(3).to_dict(), file=sys.stderr)
    return pd.DataFrame(means)


def peers(frame):
    """StepMix's two-step models, each with the answers and the columns that it was fitted to."""
    from stepmix.stepmix import StepMix

    shared = {"n_components": 3, "n_steps": 2, "measurement": "binary", "random_state": 0, "progress_bar": 0}
    answers = (frame[QUESTIONS] == "yes").to_numpy(float)
    newton = {"method": "newton-raphson", "max_iter": 1, "lr": 1.0, "intercept": True}
    models = [
        (StepMix(structural="gaussian_diag", **shared), frame[["grade"]].to_numpy()),
        (
            StepMix(structural="covariate", structural_params=newton, **shared),
            np.c_[frame["age"], frame["sex"] == "male"],
        ),
    ]
    return [(model.fit(answers, columns), answers, columns) for model, columns in models]


def agreement(surveys, rows):
    lines = []
    for seed in range(surveys or 20):
        found = fitted(frame := survey(seed, rows), 4, loss=QUICK)
        tables, kinds = beside_truth(found, frame), kinds_of(found.labels, frame)
        (outcome, answers, _), (odds, _, _) = peers(frame)
        order = np.argsort(kinds_of(outcome.predict_class(answers), frame))[kinds]
        slopes = odds.get_parameters()["structural"]["beta"][order]
        theirs = {
            "outcome means": outcome.get_parameters()["structural"]["means"][order, 0],
            "log odds": (slopes - slopes[0])[1:].ravel(),
        }
        lines += [tables[name].assign(figure=name, peer=values) for name, values in theirs.items()]
        lines[-2] = lines[-2].assign(assigned=frame["grade"].groupby(found.labels).mean().to_numpy())
    table = pd.concat(lines)
    pairs = {
        "rwf from StepMix": table["estimate"] - table["peer"],
        "rwf from the truth": table["estimate"] - table["truth"],
        "StepMix from the truth": table["peer"] - table["truth"],
        "by assigned cluster, from the truth": table["assigned"] - table["truth"],
    }
    squares = pd.DataFrame({f"{name}, RMS": own.to_numpy() ** 2 for name, own in pairs.items()})
    return squares.groupby(table["figure"].to_numpy()).mean().T ** 0.5


def speed(repetitions, rows):
    frame, repetitions, seconds = survey(0, rows), repetitions or 20, {}
    for draws in (20, DRAWS):  # the first compiles
        began = time.perf_counter()
        found = fitted(frame, draws)
        _ = found.fits, found.shares(), found.parameters(), found.classification
        _ = found.outcome("grade"), found.predictors(["age", "sex"])
        seconds["rwf"] = time.perf_counter() - began
    models, began = peers(frame), time.perf_counter()
    for model, answers, columns in models:
        model.bootstrap(answers, columns, repetitions, progress_bar=False)
    seconds["StepMix"] = (time.perf_counter() - began) * DRAWS / repetitions
    return pd.DataFrame(
        {"seconds": seconds, "times rwf's": {name: own / seconds["rwf"] for name, own in seconds.items()}}
    )


def ratio_test(surveys, rows):
    """On the rows of two kinds. With 19 replicates, a p-value of 0.05 means that none passed the table's statistic."""
    frames = (survey(seed, rows).query("kind < 2") for seed in range(surveys or 100))
    pvalues = np.array([fitted(frame, 1, clusters=2, loss=QUICK).test(3, replicates=19).pvalue for frame in frames])
    return pd.DataFrame({"3 against a true 2": {f"p ≤ {at}": (pvalues <= at).mean() for at in (0.05, 0.2, 0.5)}})


def main():
    jobs = {"speed": speed, "agreement": agreement, "coverage": coverage, "ratio-test": ratio_test}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--surveys", type=int, help="for speed, StepMix's repetitions")
    parser.add_argument("--rows", type=int, default=1500)
    arguments = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        table = jobs[arguments.job](arguments.surveys, arguments.rows)
    lines = [["", *table.columns], ["---", *["--:"] * table.shape[1]]]
    lines += [[name, *("" if np.isnan(own) else f"{own:.3f}" for own in line)] for name, line in table.iterrows()]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines))


if __name__ == "__main__":
    main()
