"""Score the answers that rwf gives with nothing tuned, and print them as Markdown.

    uv run python benchmarks/tables.py [--method M] [--seed S] [--only NAME]... [tables | shapes | calibration ...]

`tables` are real ones with known classes, read from `$RWF_REFERENCE_DIR/tables`, whose `index.csv` also holds the
peers' scores. `shapes` and `calibration` are generated from the seed.
"""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from generated import Array, overlapping_cases, shape_cases
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import rwf

PEERS = {"mclust": "mclust", "stepmix": "StepMix", "k_means": "k-means"}
BIN_EDGES = (0.02, 0.1, 0.2, 0.3, 0.4)
"""Of uncertainty. The difference from the error rate is taken within each bin."""
Row = tuple[Any, ...]


@dataclass(frozen=True)
class Trial:
    method: str
    seed: int
    only: list[str]

    def wants(self, name: str) -> bool:
        return not self.only or name in self.only

    def answer(self, table: Any, **settings: Any) -> tuple[Array, Array]:
        """Each input row's cluster and uncertainty; −1 and 1 for a row that got none."""
        try:
            rows = rwf.export(rwf.run(table, method=self.method, draws=200, seed=self.seed, **settings))
        except rwf.InputError as refusal:
            print(f"Refused: {refusal}", file=sys.stderr)
            return np.full(len(table), -1), np.ones(len(table))
        return rows["cluster"].fillna(-1).to_numpy(int), rows["uncertainty"].fillna(1).to_numpy(float)


def count(labels: Array) -> int:
    return len(np.unique(labels[labels >= 0]))


def spelled(scores: Any, digits: int = 2) -> list[str]:
    return ["" if np.isnan(score) else f"{score:z.{digits}f}" for score in scores]


def tables(trial: Trial) -> Iterator[Row]:
    """The AUC is how well uncertainty picks out the rows whose class is not their cluster's commonest."""
    if not (folder := os.environ.get("RWF_REFERENCE_DIR")):
        print("The real tables are left out: RWF_REFERENCE_DIR is not set.", file=sys.stderr)
        return
    yield "Table", "Rows, columns", "Classes", "K", "Seconds", "AUC", "ARI", *PEERS.values()
    index, scores = pd.read_csv(Path(folder, "tables", "index.csv"), index_col="name"), []
    for name, facts in index[list(map(trial.wants, index.index))].iterrows():
        table = pd.read_csv(Path(folder, "tables", f"{name}.csv.gz"), keep_default_na=False, na_values=[""])
        table = table.sample(frac=1, random_state=trial.seed, ignore_index=True)
        classes, start = pd.factorize(table.pop("class"))[0], time.perf_counter()
        labels, uncertainty = trial.answer(table)
        seconds, answered = time.perf_counter() - start, labels >= 0
        wrong = (classes != pd.Series(classes).groupby(labels).transform(lambda own: own.mode()[0]))[answered]
        auc = roc_auc_score(wrong, uncertainty[answered]) if wrong.sum() >= 3 else np.nan
        scores.append([auc, adjusted_rand_score(classes, labels), *facts[list(PEERS)]])
        size = f"{len(table):,} × {table.shape[1]:,}"
        yield name, size, facts["classes"], count(labels), f"{seconds:.1f}", *spelled(scores[-1])
    yield "Mean, where there is a score", "", "", "", "", *spelled(pd.DataFrame(scores).mean(), 3)


def shapes(trial: Trial) -> Iterator[Row]:
    yield "Shape", "Groups", "K", "ARI"
    for name, table, groups in shape_cases(np.random.default_rng(trial.seed)):
        if trial.wants(name):
            labels = trial.answer(table)[0]
            yield name, count(groups), count(labels), *spelled([adjusted_rand_score(groups, labels)])


def misplaced(labels: Array, groups: Array) -> Array:
    """Under the best one-to-one matching of clusters to groups."""
    counts = pd.crosstab(labels, groups)
    rows, columns = linear_sum_assignment(counts, maximize=True)
    return (
        pd.Series(labels).map(dict(zip(counts.index[rows], counts.columns[columns], strict=True))).to_numpy() != groups
    )


def calibration(trial: Trial) -> Iterator[Row]:
    """With K given."""
    yield "Overlapping groups", "Mean uncertainty", "Share misplaced", "Mean difference"
    for name, sets in overlapping_cases(np.random.default_rng(trial.seed)):
        if trial.wants(name):
            found = [(*trial.answer(table, clusters=count(groups)), groups) for table, groups in sets]
            said = np.concatenate([uncertainty for _, uncertainty, _ in found])
            wrong = np.concatenate([misplaced(labels, groups) for labels, _, groups in found])
            difference = np.abs(np.bincount(np.digitize(said, BIN_EDGES), said - wrong)).sum() / len(said)
            yield name, *spelled([said.mean(), wrong.mean(), difference], 3)


def main() -> None:
    parts = {part.__name__: part for part in (tables, shapes, calibration)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="mixture")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", action="append", default=[], metavar="NAME", help="one table or case; repeat it")
    parser.add_argument("parts", nargs="*", default=list(parts), help=" ".join(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rwf.RwfWarning)
    for part in arguments.parts:
        for place, row in enumerate(parts[part](Trial(arguments.method, arguments.seed, arguments.only))):
            print(
                f"| {' | '.join(map(str, row))} |" + ("" if place else "\n|---|" + "--:|" * (len(row) - 1)), flush=True
            )
        print()


if __name__ == "__main__":
    main()
