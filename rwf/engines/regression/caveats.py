"""What the columns of a regression cannot tell, said before the draws are read."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from rwf.errors import listed
from rwf.plugin import Array
from rwf_kernels.cpu.lasso.draws import LassoData


def caveats(problem: LassoData, names: Sequence[str]) -> Iterator[str]:
    rows = np.flatnonzero(problem.fixed)
    if not problem.target[rows].any():
        yield "The target is constant, so no column is selected."
    alike, constant = defaultdict(list), []
    for name, column in zip(names, problem.columns, strict=True):
        if (values := column[rows]).any():
            alike[_pattern(values)].append(name)
        else:
            constant.append(name)
    if constant:
        yield f"Constant, and so never selected: {listed(constant)}."
    if copies := [" = ".join(group[:4]) for group in alike.values() if len(group) > 1]:
        yield (
            f"These columns are the same but for their units: {listed(copies, 4)}. The draws share an effect among "
            "such copies, so read their selection probabilities together, or --exclude the copies."
        )
    if len(names) >= len(rows):
        yield (
            "There are no more rows than columns. The theory of the intervals does not reach this far: "
            "take the selection probabilities as a ranking."
        )


def _pattern(values: Array) -> bytes:
    """The same for two columns of which one is a linear function of the other, to single precision."""
    centred = values - values[0]
    centred /= np.abs(centred).max()
    centred *= np.sign(centred[np.argmax(centred != 0)])
    return hashlib.blake2b((centred + 4.0).astype(np.float32).data).digest()
