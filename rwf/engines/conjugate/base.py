"""What the engines on a marginal loss share: the choice of defaults, and the making of draws from partitions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rwf.engines.base import Engine, Job, Plan
from rwf.engines.conjugate.clusters import MarginalLikelihood, Recorder
from rwf.engines.conjugate.urn import with_mean_count
from rwf.engines.model import Model
from rwf.engines.partition import RunContext
from rwf.errors import InputError
from rwf.execution.batches import Sampler
from rwf.limits import require_memory
from rwf.plugin import Loss, MarginalLoss, Prior


class ConjugateEngine(Engine):
    @classmethod
    def serves(cls, loss: type[Loss], prior: type[Prior]) -> bool:
        return issubclass(loss, MarginalLoss) and prior.kind == "partition"


@dataclass(frozen=True)
class ConjugateSampler(Sampler):
    model: Model
    likelihood: MarginalLikelihood
    seed: int

    @property
    def dimensions(self) -> Mapping[str, tuple[str, ...]]:  # type: ignore[override]
        return {"covariance": self.likelihood.covariance_dimensions()}

    def recorder(self, count: int) -> Recorder:
        return Recorder(self.model, self.likelihood, count)


class ConjugatePreparation:
    """A job whose loss and prior have their defaults."""

    def __init__(self, job: Job, concentration: float = 1.0) -> None:
        if (job.model.weights != 1).any():
            raise InputError(
                f"The loss {job.model.loss.name!r} counts each row once, so it takes no row weights. Leave them out; "
                "if they are counts, repeat the rows."
            )
        if job.config.run.reference is not None:
            raise InputError(
                "--reference calibrates a penalty, and a mixture has none to calibrate. "
                "Use --exclude for that column, and `rwf compare` afterwards."
            )
        self.job, self.context = job, RunContext(job, sampling=True)
        self.model = replace(job.model, loss=self.context.resolve_loss(), prior=self._resolve_prior(concentration))
        self.likelihood = MarginalLikelihood.of(self.model.loss, job.model.x.shape[1])

    def _resolve_prior(self, concentration: float) -> Prior:
        """Nothing is calibrated: a concentration that is left out is the engine's, or has `clusters` as its mean K."""
        context, prior = self.context, self.job.config.prior
        if prior.needs_calibration and prior.abilities().concentration and not prior.abilities().clusters:
            prior = prior.replace(concentration=concentration).resolve(context)
            if context.clusters:
                context.require_rows(context.clusters)
                return with_mean_count(prior, context.clusters, len(context.x))
            return prior
        if (prior := context.resolve_prior()).needs_calibration:
            raise InputError(f"In a mixture, the prior {prior.name!r} is not calibrated. Give it a prior.penalty.")
        return prior

    def check_rows(self) -> None:
        """Refuse rows that the loss cannot reach, or that are too few for the prior."""
        model = self.model
        require_memory(
            2 * 8 * 32 * len(self.likelihood.empty) * self.job.threads.slots,
            "Keeping the clusters' statistics",
            "Use fewer columns, or a diagonal loss.covariance.",
        )
        if not (reached := self.job.threads.call(lambda: self.likelihood.reaches(model.x))).all():
            raise InputError(
                f"The loss {model.loss.name!r} gives {self.job.table.describe_row(int(np.argmin(reached)))} no density "
                "that a number can hold. Remove the row, use --standardize, or widen the loss's prior."
            )
        self.context.costs_of(model.prior)

    def plan(self, engine: Engine, kind: type[ConjugateSampler], *fields: Any, notes: tuple[str, ...] = ()) -> Plan:
        """`fields` are those that the sampler's `kind` adds."""
        config = replace(self.job.config, loss=self.model.loss, prior=self.model.prior, engine=engine)
        sampler = kind(self.model, self.likelihood, self.job.seed, *fields)
        return Plan(config, sampler, self.context.groups, (*self.context.notes, *notes))
