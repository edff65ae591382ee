"""What an engine is given and what it gives back. The runner and the store know engines only through this."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from rwf.errors import InputError
from rwf.plugin import Array, Loss, Prior
from rwf.plugin.base import Named

if TYPE_CHECKING:
    import xarray as xr

    from rwf.config import Config
    from rwf.data import Table
    from rwf.model import Model
    from rwf.threads import Threads

Draws: TypeAlias = dict[str, Array]
"""Variables of `rwf.store.schema`, each with a leading axis of draws. The length of a ragged axis may vary."""

PREPARATION = 2**31
"""Chain numbers from here on key the random numbers of pilots and calibration."""


class Halted(Exception):
    """A sampler saw the request to stop."""


@dataclass(frozen=True)
class Batch:
    """Consecutive draws of one chain."""

    chain: int
    first: int
    count: int
    previous: Mapping[str, Any] | None = None
    """Where the engine runs chains, the variables of draw `first - 1`. Ragged axes may be padded."""


class Sampler(ABC):
    """Makes any batch from its own fields alone: it can be pickled, and several threads may call it at once."""

    stride: int = 1
    """Batches begin at multiples of this. A chain's draws must not depend on which of them."""
    dimensions: Mapping[str, tuple[str, ...]] = {}
    """For a variable that has several forms, the dimensions after chain and draw."""

    @abstractmethod
    def draw(self, batch: Batch, stop: Array) -> Draws:
        """Raises `Halted` soon after another thread sets `stop[0]`."""


@dataclass(frozen=True)
class Job:
    """A run before its defaults are chosen. The seed and the number of chains are."""

    table: "Table"
    model: "Model"
    config: "Config"
    threads: "Threads"

    @property
    def seed(self) -> int:
        assert self.config.run.seed is not None
        return self.config.run.seed


@dataclass(frozen=True)
class Plan:
    """A run that is ready to draw."""

    config: "Config"
    """With every default resolved."""
    sampler: Sampler
    groups: "Mapping[str, xr.Dataset]" = field(default_factory=dict)
    """Further groups for the store, such as the pilot's scores."""
    notes: tuple[str, ...] = ()
    """Sentences on what was chosen."""


class Engine(Named):
    """The `[engine]` section, and the work that precedes the first draw."""

    section: ClassVar[str] = "engine"
    chained: ClassVar[bool] = False
    """Each draw follows from the last."""
    single: ClassVar[bool] = False
    """There is one draw, whatever `draws` says."""
    meaning: ClassVar[str]
    """A sentence or two for the report on what the spread of the draws means."""

    @classmethod
    def serves(cls, loss: type[Loss], prior: type[Prior]) -> bool:
        raise NotImplementedError

    def check(self, loss: Loss, prior: Prior) -> None:
        """Refuse parameters that cannot work together, before the data is read."""

    def prepare(self, job: Job) -> Plan:
        """Choose defaults, on `job.threads`. The result depends on neither `draws` nor the number of threads."""
        raise NotImplementedError

    def on_device(self, plan: Plan) -> Sampler:
        """A sampler that makes the plan's draws on a GPU."""
        raise NotImplementedError

    def check_device(self, loss: Loss, prior: Prior) -> None:
        """Refuse a run that `on_device` does not cover."""
        raise InputError(
            f"The engine {self.name!r} has no CUDA kernel for the loss {loss.name!r} under the prior {prior.name!r}. "
            "Use --device cpu."
        )

    def review(self, fit: "xr.DataTree") -> list[str]:
        """Warnings about the finished draws, each with its mend."""
        return []
