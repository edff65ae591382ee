"""What the search offers on each task, and how good each proposal really is."""

import logging
import pickle
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tasks import Task

from rwf.api.reading import read_input
from rwf.engines.config import build_config
from rwf.execution.blas import serial_blas
from rwf.execution.threads import Threads
from rwf.mixture.selection.evidence import Evidence
from rwf.mixture.selection.forms import FormFits
from rwf.mixture.selection.sample import SearchSample
from rwf.mixture.selection.search import examine
from rwf.numerics.partitions import adjusted_rand
from rwf.plugin import Sample


class Case(NamedTuple):
    task: Task
    evidence: Evidence
    accuracies: np.ndarray
    """Each proposal's adjusted Rand index with the classes."""
    groups: int


def case_of(task: Task, reference: Path, cache: Path) -> Case | None:
    """None if nothing was proposed."""
    if not (path := cache / f"{task.name}.{task.variant}.pickle").exists():
        path.write_bytes(pickle.dumps(_examined(task, reference)))
    return pickle.loads(path.read_bytes())


@serial_blas()
def _examined(task: Task, reference: Path) -> Case | None:
    logging.disable(logging.WARNING)
    (frame, classes), config = task.make(reference), build_config({"run": {"method": "mixture"}})
    with warnings.catch_warnings(action="ignore"), Threads(1) as threads:
        table = read_input(config, frame, None, tell=False)
        columns = Sample(table.values, table.columns, frozenset(table.levels), frozenset(table.ordered))
        sample = SearchSample.of(config.loss, columns, np.ones(table.rows), None)
        if not (offer := examine(sample, FormFits(sample, threads))):
            return None
    classes = classes[table.kept][sample.rows[: len(offer.points)]]
    accuracies = [adjusted_rand(classes[classes >= 0], own.labels[classes >= 0]) for own in offer.proposals]
    return Case(task, offer.evidence, np.array(accuracies), len(set(classes) - {-1}))
