"""Each shape of loss straight from its definition, in a module of its name: slow, and independent of the kernels."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from rwf.plugin import Array, Loss


def definition_of(loss: Loss) -> Any:
    """The module with its shape's `check` and `total`; None for a shape that fixes its own formula."""
    name = f"{__name__}.{loss.shape.lower()}"
    return find_spec(name) and import_module(name)


def partition_loss(loss: Loss, x: Array, labels: Array, weights: Array | None = None, penalized: bool = True) -> float:
    """Of a resolved loss, at the best centres and covariances. `x` holds the rows as the loss sees them.

    A Bregman loss includes its shrinkage penalty if `penalized`, as it does when optimised.
    """
    weights = np.ones(len(x)) if weights is None else weights
    groups = [np.flatnonzero((labels == label) & (weights > 0)) for label in np.unique(labels[weights > 0])]
    return float(definition_of(loss).total(loss, x, weights, groups, penalized))
