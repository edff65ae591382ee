"""What all plugins share: a name, parameters, and what they may ask in order to choose their defaults."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import pluggy

from rwf.numerics import Array as Array
from rwf.settings import Settings

hookimpl = pluggy.HookimplMarker("rwf")


class Pilot(Protocol):
    """A quick fit that has chosen a number of clusters. Its figures are in the units of `Context.x`."""

    @property
    def clusters(self) -> int: ...

    @property
    def labels(self) -> Array: ...

    @property
    def covariance(self) -> Array:
        """The pooled covariance within clusters: positive definite, even if columns are constant or repeated."""

    @property
    def variances(self) -> Array:
        """The diagonal of `covariance`, at a cost that is linear in the columns."""

    @property
    def diagonal(self) -> bool:
        """Whether the table is too wide for a full covariance, so that `covariance` is a diagonal matrix."""

    @property
    def coarseness(self) -> float:
        """The largest share of a column's variance in `covariance` that stands for the rounding of its values."""

    @property
    def strength(self) -> float:
        """The variance within clusters as a share of that between them."""


class Context(Protocol):
    """The run that a plugin is about to take part in. The pilot is fitted only if something asks for it."""

    @property
    def x(self) -> Array:
        """The rows as the loss sees them."""

    @property
    def categories(self) -> Array:
        """For each column, whether it numbers the levels of a category. None does, unless the loss `needs` them."""

    @property
    def weight(self) -> float:
        """The mean fixed weight of the rows that have any. A default that counts rows should be scaled by it."""

    @property
    def sampling(self) -> bool:
        """Whether the engine samples a posterior rather than optimises."""

    @property
    def marginal(self) -> bool:
        """Whether the loss integrates out each group's parameters. Only then is an exact prior on its scale."""

    @property
    def clusters(self) -> int | None:
        """The user's `clusters`."""

    @property
    def pilot(self) -> Pilot: ...

    @property
    def size_reward(self) -> float:
        """The usual strength of rich-get-richer on the scale of this objective. Only a prior may ask."""


class Named(Settings):
    """Settings that are chosen by name."""

    name: ClassVar[str]

    @classmethod
    def summary(cls) -> str:
        """The first line of the class's own docstring."""
        return inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]

    def as_section(self) -> dict[str, Any]:
        """As a config would spell it."""
        return {"name": self.name} | self.model_dump(mode="json")


class Plugin(Named):
    """A loss or a prior. Its fields are its parameters; None stands for "choose it from the data"."""

    def resolve(self, context: Context) -> Self:
        """A copy in which the parameters that depend on the data have values."""
        return self


@dataclass(frozen=True)
class Method:
    """A preset. Each part is a name, or a dict of a `name` and parameters."""

    name: str
    loss: str | Mapping[str, Any]
    prior: str | Mapping[str, Any]
    engine: str | Mapping[str, Any]
    summary: str = ""
