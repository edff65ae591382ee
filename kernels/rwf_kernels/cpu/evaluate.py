"""A plugin's functions over whole arrays."""

from typing import Any

from rwf_kernels.marks import Array, slot

function = slot("function")
dissimilarity = slot("dissimilarity")


def each_value(values: Array, parameters: Any, out: Array) -> None:
    for place in range(len(values)):
        out[place] = function(values[place], parameters)


def each_pair(rows: Array, others: Array, parameters: Any, out: Array) -> None:
    for row in range(len(rows)):
        for other in range(len(others)):
            out[row, other] = dissimilarity(rows[row], others[other], parameters)
