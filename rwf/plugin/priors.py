"""A prior is two tables: an allocation costs `count_cost[K] + Σ size_cost[size]`."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rwf.errors import PluginError
from rwf.plugin.base import Array, Plugin


@dataclass(frozen=True)
class Abilities:
    """What engines may do with a prior. Each of the first three is set through a field of its name."""

    clusters: bool = False
    """It takes the user's `clusters`, as its number of groups or as a cap on it."""
    penalty: bool = False
    """It has a penalty, which is calibrated if `resolve` leaves it None. A larger one must make for fewer groups."""
    concentration: bool = False
    """It has an exact form, whose concentration an engine may choose or sample."""
    discount: bool = False
    """Each cluster makes a further one likelier, as under Pitman-Yor."""
    uniform: bool = False
    """It allows exactly `clusters` clusters, and all such partitions cost the same. A finite mixture needs this."""


class Prior(Plugin):
    """What an allocation costs."""

    section: ClassVar[str] = "prior"
    kind: ClassVar[Literal["partition", "features", "coefficients"]] = "partition"
    """What it is a prior on."""
    declares: ClassVar[Abilities]
    """A subclass may change the tables, so it does not inherit this."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        for name in ("clusters", "penalty", "concentration"):
            if getattr(vars(cls).get("declares"), name, False) and name not in cls.model_fields:
                raise PluginError(f"The prior {cls.__name__} declares {name}, so it needs a field of that name.")

    @classmethod
    def abilities(cls) -> Abilities:
        return cls.declares if "declares" in vars(cls) else _undeclared(cls)

    def setting(self, ability: Literal["clusters", "penalty", "concentration"]) -> Any:
        """None if it is not set, or the prior has no such ability."""
        return getattr(self, ability) if getattr(self.abilities(), ability) else None

    def costs(self, rows: int) -> tuple[Array, Array]:
        """`count_cost` and `size_cost`, each of length `rows + 1`. A forbidden number of groups costs infinity."""
        raise NotImplementedError

    def log_normalizer(self, rows: int) -> float:
        """The log of the sum of exp(−cost) over all allocations. Needed only to sample the `concentration`."""
        raise NotImplementedError

    @property
    def needs_calibration(self) -> bool:
        return self.abilities().penalty and self.setting("penalty") is None and self.setting("concentration") is None


def _undeclared(kind: type[Prior]) -> Abilities:
    """The contract of releases 0.1 and 0.2, in which a field's name was the declaration."""
    named = {name: name in kind.model_fields for name in ("clusters", "penalty", "concentration", "discount")}
    uniform = False
    if set(kind.model_fields) == {"clusters"}:
        with suppress(Exception):  # the contract's check reports tables that cannot be made
            count_cost, size_cost = kind.model_validate({"clusters": 3}).costs(9)
            uniform = np.flatnonzero(np.isfinite(count_cost)).tolist() == [3] and not np.ptp(size_cost[1:])
    return Abilities(**named, uniform=uniform)


class Exactly(Prior):
    """Every partition into so many clusters costs nothing. The framework's own, since it may rely on no plugin."""

    name = "exactly"
    declares = Abilities(clusters=True, uniform=True)

    clusters: int = 1

    def costs(self, rows: int) -> tuple[Array, Array]:
        return np.where(np.arange(rows + 1) == self.clusters, 0.0, np.inf), np.zeros(rows + 1)


class PenalizedPrior(Prior):
    """A prior that is exact when given a `concentration`, and its small-variance limit when given a `penalty`."""

    penalty: float | None = None
    """The cost of one more group, in the small-variance limit. By default it is calibrated."""
    concentration: float | None = Field(default=None, gt=0)
    """The exact prior's concentration, in place of a penalty."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.penalty is not None and self.concentration is not None:
            raise ValueError("prior.penalty and prior.concentration are two forms of one prior. Give only one of them.")
        return self

    def costs(self, rows: int) -> tuple[Array, Array]:
        counts = np.arange(rows + 1.0)
        if self.concentration is not None:
            count_cost, size_cost = self.exact_costs(counts, self.concentration)
        elif self.penalty is not None:
            count_cost, size_cost = self.limit_costs(counts, self.penalty)
        else:
            raise ValueError(f"The prior {self.name!r} has no costs until it has a penalty or a concentration.")
        cap = self.setting("clusters") or rows
        return np.where(counts <= cap, count_cost, np.inf), np.where(counts > 0, size_cost, 0.0)

    def exact_costs(self, counts: Array, concentration: float) -> tuple[Array, Array]:
        """The tables over `counts`, which run from 0 to the number of rows. Size 0 and the cap are seen to."""
        raise NotImplementedError

    def limit_costs(self, counts: Array, penalty: float) -> tuple[Array, Array]:
        return penalty * counts, np.zeros_like(counts)


def log_gamma(values: Array | float) -> Array:
    """log Γ of each value, and 0 for one that is not positive. It spares a run the import of scipy."""
    x = np.array(values, dtype=float, ndmin=1)
    large = np.maximum(x, 100.0)
    series = (1 / 12 - (1 / 360 - 1 / (1260 * large**2)) / large**2) / large
    result: Array = (large - 0.5) * np.log(large) - large + 0.5 * math.log(2 * math.pi) + series
    result[x < 100] = [math.lgamma(value) if value > 0 else 0.0 for value in x[x < 100]]
    return result.reshape(np.shape(values))
