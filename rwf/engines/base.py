"""What an engine is given and what it gives back. The runner and the store know engines only through this."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from rwf.data.settings import DataSettings
from rwf.data.table import Table
from rwf.engines.model import Model
from rwf.engines.settings import RunSettings
from rwf.errors import InputError
from rwf.execution.batches import Sampler
from rwf.execution.threads import Threads
from rwf.plugin import Array, Loss, Prior
from rwf.plugin.base import Named

if TYPE_CHECKING:
    import xarray as xr

    from rwf.execution.passes import LongTable

PREPARATION = 2**31
"""Chain numbers from here on key the random numbers of pilots and calibration."""


@dataclass(frozen=True)
class Config:
    data: DataSettings
    loss: Loss
    prior: Prior
    engine: "Engine"
    run: RunSettings

    def as_dict(self) -> dict[str, dict[str, Any]]:
        parts = {"loss": self.loss, "prior": self.prior, "engine": self.engine}
        named = {section: part.as_section() for section, part in parts.items()}
        run = self.run.model_dump(mode="json")
        run["out"] = run["out"] and re.sub(r"(://[^/:@]*):[^/]*@", r"\1@", run["out"])  # a store keeps no password
        return {"data": self.data.model_dump(mode="json"), **named, "run": run}

    def as_json(self) -> str:
        return json.dumps(self.as_dict())


@dataclass(frozen=True)
class Job:
    """A run before its defaults are chosen. The seed and the number of chains are."""

    table: Table
    model: Model
    config: Config
    threads: Threads
    groups: Array | None = None
    """Each row's group, numbered from 0, if rows share their random weights."""
    strata: Array | None = None
    """Each group's stratum, if the groups are resampled within strata."""
    long_table: "LongTable | None" = None
    """All the rows, if `table` is only a sample of them."""

    @property
    def seed(self) -> int:
        assert self.config.run.seed is not None
        return self.config.run.seed


@dataclass(frozen=True)
class Plan:
    """A run that is ready to draw."""

    config: Config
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
    reweights: ClassVar[bool] = False
    """It draws random weights on the rows, and so can honour `groups`."""
    studies: ClassVar[bool] = False
    """It fits a mixture, and so can honour `known`, `adjust`, `outcomes` and `predictors`."""
    calibrates: ClassVar[bool] = False
    """It can calibrate a penalty to `run.mean_clusters`."""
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

    def resume(self, job: Job, held: "Callable[[], xr.DataTree]") -> Plan:
        """The plan for a store that goes on. `held` reads that store, which may have no finished draw."""
        return self.prepare(job)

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
