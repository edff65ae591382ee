"""The judge: four small networks of named measures, whose coefficients are in `judge.txt`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple, Self

import numpy as np

from rwf.plugin import Array

_FARTHEST = 4.0
"""In standard deviations. The judge has seen too little beyond that to extrapolate."""


@dataclass(frozen=True)
class Network:
    """One hidden layer: outputs = [1, tanh([1, standardised measures] · inner)] · outer."""

    measures: tuple[str, ...]
    scales: Array
    """(measure, 2): the mean and the standard deviation."""
    inner: Array
    outputs: tuple[str, ...]
    outer: Array

    def standardised(self, measures: Mapping[str, Array]) -> Array:
        x = (np.column_stack([measures[name] for name in self.measures]) - self.scales[:, 0]) / self.scales[:, 1]
        return np.asarray(np.insert(x.clip(-_FARTHEST, _FARTHEST), 0, 1, axis=1))

    def __call__(self, measures: Mapping[str, Array]) -> dict[str, Array]:
        hidden = np.tanh(self.standardised(measures) @ self.inner)
        return dict(zip(self.outputs, (self.outer[0] + hidden @ self.outer[1:]).T, strict=True))

    def lines(self) -> Iterator[str]:
        scales = np.vstack([[0, 1], self.scales])
        for name, (mean, spread), weights in zip(("constant", *self.measures), scales, self.inner, strict=True):
            yield f"{name:36}{mean:9.4f}{spread:9.4f} |" + "".join(f"{weight:7.3f}" for weight in weights)
        for name, (constant, *weights) in zip(self.outputs, self.outer.T, strict=True):
            yield f"{'=' + name:36}{constant:9.4f}{'':9} |" + "".join(f"{weight:7.3f}" for weight in weights)

    @classmethod
    def read(cls, text: str) -> Self:
        lines = [line.replace("|", "").split() for line in text.splitlines() if not line.startswith("#")]
        inputs = {name: values for name, *values in lines if name[0] != "="}
        outputs = {name[1:]: values for name, *values in lines if name[0] == "="}
        inner, outer = (np.array([*own.values()], float) for own in (inputs, outputs))
        return cls(tuple(inputs)[1:], inner[1:, :2], inner[:, 2:], tuple(outputs), outer.T)


class Judge(NamedTuple):
    ranking: Network
    """Of each proposal, its `merit`: the log odds that it is the best on offer."""
    real_ranking: Network
    """The same, as learnt from real tables alone, whose groups no model describes exactly."""
    trust: Network
    """Of a proposal, as log odds and given that there are groups: its `accuracy`, and that its K is `right`."""
    grouping: Network
    """From the first ranking's best bet: the log odds that there is only `one` group, and that the table is `real`."""

    @classmethod
    def read(cls, text: str) -> Self:
        return cls(*map(Network.read, text.strip().split("\n\n")[-len(cls._fields) :]))


@cache
def packaged_judge() -> Judge:
    return Judge.read(files(__package__).joinpath("judge.txt").read_text("utf-8"))
