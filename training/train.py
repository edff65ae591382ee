"""Train the judge again, and score it on tables that it has not seen.

    RWF_REFERENCE_DIR=FOLDER uv run python training/train.py [--cache FOLDER] [--quick]

The folder has `tables`, `curves` and `embeddings`. The sets are dealt into six folds, each with all its variants.
Each fold is scored by a judge that learnt from the other five. The judge that is written learns from all six.
"""

import argparse
import os
import tempfile
import warnings
import zlib
from collections.abc import Callable, Sequence
from itertools import compress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from cases import Case, case_of
from joblib import Parallel, delayed
from lessons import grouping_from, ranking_from, real_ranking_from, trust_from
from tasks import Task, tasks

import rwf
from rwf.mixture.selection import judge as judging
from rwf.mixture.selection.decision import Decision, first_look
from rwf.mixture.selection.judge import Judge, Network
from rwf.numerics.partitions import adjusted_rand

FOLDS = 6
HEADING = """\
# The judge's coefficients, as written by training/train.py. docs/judge.md explains them, and credits the data.
# A line has a measure, its mean and standard deviation, and its weight in each hidden unit.
# A line that begins with = has an output, its constant, and the weight of each hidden unit in it.
"""


def folds_of(cases: Sequence[Case]) -> np.ndarray:
    public = sorted({case.task[:2] for case in cases if case.task.is_public})
    dealt = {name: place for place, (_, name) in enumerate(public)}
    return np.array([dealt.get(case.task.name, zlib.crc32(case.task.name.encode())) % FOLDS for case in cases])


def judges_from(cases: Sequence[Case], folds: np.ndarray) -> list[Judge]:
    """One without each fold, and last the one that has seen all."""

    def learnt(teach: Callable[..., Network], *lists: Sequence[object]) -> list[Network]:
        each = ([[*compress(own, folds != fold)] for own in (cases, *lists)] for fold in range(FOLDS + 1))
        return Parallel(-1, prefer="threads")(delayed(teach)(*own) for own in each)

    def unseen(rankings: Sequence[Network]) -> list[np.ndarray]:
        return [rankings[fold](case.evidence.measures)["merit"] for case, fold in zip(cases, folds, strict=True)]

    rankings, real_rankings = learnt(ranking_from), learnt(real_ranking_from)
    groupings = learnt(grouping_from, merits := unseen(rankings))
    looks = zip(cases, merits, unseen(real_rankings), folds, strict=True)
    blended = [first_look(case.evidence, *own, groupings[fold])[0].merits for case, *own, fold in looks]
    judges = map(Judge, rankings, real_rankings, learnt(trust_from, blended), groupings)
    return [Judge.read(as_text(judge)) for judge in judges]


def as_text(judge: Judge) -> str:
    parts = ("\n".join([f"# {name}", *network.lines()]) for name, network in judge._asdict().items())
    return "\n".join([HEADING, "\n\n".join(parts), ""])


def judged(case: Case, judge: Judge) -> dict[str, object]:
    """The proposal that wins, before it is refitted."""
    decision = Decision(case.evidence, judge, np.ones(len(case.accuracies), bool))
    offered = [decision.chosen, *decision.alternatives]
    scores = [float(case.groups == 1) if own.proposal is None else case.accuracies[own.proposal] for own in offered]
    shelf = f"{case.task.shelf}{', variants' * (case.task.variant > 0)}"
    found = {"shelf": shelf, "name": case.task.name, "public": case.task.is_public, "evidence": offered[0].evidence}
    figures = {"ari": scores[0], "expected": offered[0].accuracy, "best of 3": max(scores)}
    figures |= {"hindsight": max(case.accuracies.max(), float(case.groups == 1)), "support": offered[0].support}
    return found | figures | {"right": offered[0].clusters == case.groups}


def clustered(task: Task, judge: Judge, reference: Path) -> dict[str, object]:
    """All of `rwf.cluster` on a whole public set."""
    (frame, classes), name = task.make(reference), "rwf.mixture.selection.search.packaged_judge"
    with patch(name, lambda: judge), warnings.catch_warnings(action="ignore"):
        found = rwf.cluster(frame, draws=40, seed=1, threads=1, progress=False)
        each = [own.labels.fillna(-1).to_numpy(int) + 1 for own in (found, *found.alternatives())]
    scores = [adjusted_rand(classes[classes >= 0], labels[classes >= 0]) for labels in each]
    counts = {"clusters": found.n_clusters, "classes": classes.max() + 1}
    figures = {"ari": scores[0], "best of 3": max(scores), "evidence": found.evidence}
    return {"shelf": task.shelf, "name": task.name} | counts | figures


def report(scores: pd.DataFrame) -> None:
    figures = ["ari", "expected", "best of 3", "hindsight", "support", "right"]
    scores = scores.assign(band=pd.cut(scores["support"], [0, 0.4, 0.6, 0.8, 0.9, 1]), good=scores["ari"] > 0.6)
    for keys in (["shelf"], ["public", "evidence"], ["public", "band"]):
        groups = scores.groupby(keys, observed=True)
        print(groups[[*figures, "good"]].mean().assign(tasks=groups.size()).round(3).to_string(), end="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cache", type=Path, help="keeps the proposals' measures, which take nearly all the time")
    parser.add_argument("--quick", action="store_true", help="score the proposals only, and not their refits")
    arguments, reference = parser.parse_args(), Path(os.environ["RWF_REFERENCE_DIR"])
    with tempfile.TemporaryDirectory() as scratch:
        (cache := arguments.cache or Path(scratch)).mkdir(exist_ok=True)
        found = Parallel(n_jobs=-1)(delayed(case_of)(task, reference, cache) for task in tasks(reference))
    cases = [case for case in found if case]
    judges = judges_from(cases, folds := folds_of(cases))
    Path(judging.__file__).with_suffix(".txt").write_text(as_text(judges[-1]))
    unseen = [(case, judges[fold]) for case, fold in zip(cases, folds, strict=True)]
    report(pd.DataFrame([judged(*own) for own in unseen]))
    if not arguments.quick:
        whole = [(case.task, judge) for case, judge in unseen if case.task.is_public and not case.task.variant]
        scores = pd.DataFrame(Parallel(n_jobs=-1)(delayed(clustered)(*own, reference) for own in whole))
        print(scores.round(3).to_string(), end="\n\n")
        print(scores.groupby("shelf")[["ari", "best of 3"]].mean().round(3), end="\n\n")
        print(scores.groupby(["shelf", "evidence"])["ari"].agg(["mean", "min", "size"]).round(3))


if __name__ == "__main__":
    main()
