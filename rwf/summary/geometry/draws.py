"""The stored parameters of as many draws as a prediction can afford."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from rwf.plugin import Array
from rwf.summary.labels import Labels, evenly_spaced

_PARAMETER_CELLS = 2**24


def affordable(draws: Labels, most: int) -> Array:
    cells = sum(draws.posterior[name].size for name in _parameters(draws)) // draws.draws
    return evenly_spaced(draws.draws, min(most, max(20, _PARAMETER_CELLS // (cells + 1))))


def stored(draws: Labels, picked: Array) -> Iterator[dict[str, Any]]:
    """Each draw's variables, without their padding."""
    values = {name: draws.read(name, picked) for name in _parameters(draws)}
    for place, labels in enumerate(draw for batch in draws.batches(picked) for draw in batch):
        found, clusters = {"labels": xr.Variable("row", labels)}, int(labels.max()) + 1
        for name, stacked in values.items():
            dimensions = draws.posterior.variables[name].dims[2:]
            found[name] = xr.Variable(
                dimensions, stacked[place][:clusters] if "cluster" in dimensions else stacked[place]
            )
        yield found


def _parameters(draws: Labels) -> list[str]:
    return [name for name in ("centers", "covariance", "learning_rate") if name in draws.posterior]
