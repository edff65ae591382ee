"""What the engines of this family share."""

from typing import ClassVar

import xarray as xr
from pydantic import Field

from rwf.engines.base import Engine, Plan
from rwf.engines.model import config_of
from rwf.engines.partition.samplers import PartitionSampler
from rwf.engines.partition.shapes import SHAPES
from rwf.errors import InputError
from rwf.execution.batches import Sampler
from rwf.plugin import Loss, Prior


class PartitionEngine(Engine):
    calibrates: ClassVar[bool] = True

    matrix_megabytes: float = Field(default=1000, ge=0)
    """A pairwise loss keeps its matrix if it fits in this, and otherwise computes each row as it needs it."""

    @classmethod
    def serves(cls, loss: type[Loss], prior: type[Prior]) -> bool:
        return loss.shape in SHAPES and prior.kind == "partition"

    @property
    def matrix_bytes(self) -> float:
        return self.matrix_megabytes * 1e6

    def check_device(self, loss: Loss, prior: Prior) -> None:
        """The CUDA kernels cover all that these engines serve."""

    def on_device(self, plan: Plan) -> Sampler:
        from rwf.engines.partition.cuda.sampler import DeviceSampler

        assert isinstance(plan.sampler, PartitionSampler)
        if plan.sampler.form.sweeper == "columnwise":
            raise InputError("The CUDA kernels take one prior for all columns. Use --device cpu.")
        sampler = DeviceSampler(plan.sampler, plan.config.run.chains or 1)
        if plan.config.run.scheduler is None:  # so that a refusal comes before the store is touched
            sampler.ready()
        return sampler


def crowded(fit: xr.DataTree) -> list[str]:
    """A warning if the prior is so weak beside the loss that most rows stand alone."""
    counts, rows = fit["posterior"]["n_clusters"], fit["posterior"].sizes["row"]
    asked = any(config_of(fit)[section].get("clusters") for section in ("run", "prior"))
    if rows < 20 or counts.mean() < 0.6 * rows or asked:
        return []
    return [
        f"The draws have about {float(counts.mean()):,.0f} clusters for {rows:,} rows, because a cluster costs little "
        "beside the loss. Leave the prior's settings to their defaults, give --clusters, or use --standardize."
    ]
