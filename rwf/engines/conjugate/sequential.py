"""ASUGS and SUGS (Tsiligkaridis and Forsythe 2015; Wang and Dunson 2011). A draw is one pass in a random order."""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from rwf.engines.base import Engine, Job, Plan
from rwf.engines.conjugate.base import MixtureSampler, Preparation
from rwf.engines.conjugate.clusters import objective
from rwf.engines.conjugate.one_pass import OnePass
from rwf.engines.conjugate.randomness import uniforms
from rwf.engines.conjugate.urn import may_be_urn, urn_of
from rwf.errors import InputError
from rwf.execution.batches import Batch, Draws
from rwf.plugin import Array, Loss, MarginalLoss, Prior
from rwf_kernels import random
from rwf_kernels.cpu.conjugate.sequential import BORN, Rules

_VAGUE_CONCENTRATION = 10.0
"""Where the adaptation starts. A spare early cluster is merged later, but one that straddles two groups is for good."""
_PRUNE = 0.01
_PRUNE_OF_MEAN_SHARE = 0.2


class Sequential(Engine):
    """One pass, in which each row is given its cluster on arrival."""

    name: ClassVar[str] = "sequential"
    meaning: ClassVar[str] = (
        "Each draw is one pass over the rows in a random order. Their spread shows how much that order and the "
        "pass's early choices matter; it only approximates the posterior that dp-mixture samples."
    )

    choice: Literal["sample", "greedy"] = "sample"
    """Whether a row's cluster is sampled or is its likeliest."""
    adaptive: bool = True
    """After i rows the concentration is K / (1 / prior.concentration + log i). Otherwise it is fixed."""
    prune: float | None = Field(default=None, ge=0, lt=1)
    """A cluster with a smaller share of the rows since its birth is removed. By default 0.01; less for a large K."""
    merge: float = Field(default=0.8, ge=0, lt=1)
    """Two clusters are merged if their probabilities of the rows differ by less than this share of their sum."""
    max_clusters: int = Field(default=1000, ge=1, le=10_000)
    """No cluster opens while there are this many, so that memory is bounded."""
    buffer: int = Field(default=500, ge=1, le=10**6)
    """The rows that a stream holds back at first, if it has to choose its priors or scales from them."""

    @classmethod
    def serves(cls, loss: type[Loss], prior: type[Prior]) -> bool:
        return may_be_urn(loss, prior)

    def check(self, loss: Loss, prior: Prior) -> None:
        if self.merge and isinstance(loss, MarginalLoss) and not loss.defines("merged"):
            raise InputError(f"The loss {loss.name!r} has no method `merged`. Give it one, or set engine.merge to 0.")

    def prepare(self, job: Job) -> Plan:
        preparation = self.preparation(job)
        preparation.check_rows()
        engine = self.resolve(preparation)
        return preparation.plan(engine, PassSampler, engine.rules(preparation.model.prior))

    def preparation(self, job: Job) -> Preparation:
        return Preparation(job, _VAGUE_CONCENTRATION if self.adaptive else 1.0)

    def resolve(self, preparation: Preparation) -> Self:
        """Among 100 clusters, a share of 0.01 is the usual one. The pilot is asked only if it has been fitted."""
        context = preparation.context
        expected = context.clusters or (context.pilot.clusters if context.groups else 1)
        return self.with_defaults(prune=min(_PRUNE, _PRUNE_OF_MEAN_SHARE / expected))

    def rules(self, prior: Prior) -> Rules:
        urn = urn_of(prior, "The sequential engine")
        if self.adaptive and urn.discount:
            raise InputError(
                f"Only a Dirichlet process can adapt its concentration, and {prior.name!r} is none. "
                "Set engine.adaptive to false, or use the prior crp."
            )
        most = min(self.max_clusters, urn.cap or self.max_clusters)
        return Rules(*urn, self.adaptive, self.choice == "greedy", self.prune or 0.0, self.merge, most)


@dataclass(frozen=True)
class PassSampler(MixtureSampler):
    rules: Rules

    def draw(self, batch: Batch, stop: Array) -> Draws:
        x, recorder = self.model.x, self.recorder(batch.count)
        tables = self.model.prior.costs(len(x))
        for draw in range(batch.first, batch.first + batch.count):
            key = random.Stream(self.seed, batch.chain, draw, random.ORDER)
            order, labels = np.argsort(uniforms(key, len(x)), kind="stable"), np.empty(len(x), np.int64)
            one_pass = OnePass(self.likelihood, self.rules, key)
            labels[order], concentration = _final_labels(one_pass, x[order], stop)
            clusters = self.likelihood.tabulate(x, labels, stop=stop)
            adapted = {"concentration": concentration} if self.rules.adaptive else {}
            recorder.add(clusters, objective=objective(clusters, *tables), **adapted)
        return recorder.draws()


def _final_labels(one_pass: OnePass, x: Array, stop: Array) -> tuple[Array, float]:
    """Rows follow their clusters through merges, and those of pruned ones arrive again at the end."""
    numbers, _, changes = one_pass.take(x, stop)
    changes += one_pass.conclude()
    concentration, fate = one_pass.concentration, np.arange(one_pass.ledger.tally[BORN])
    for change in reversed(changes):
        fate[change.cluster] = -1 if change.into is None else fate[change.into]
    numbers = fate[numbers]
    if (orphans := numbers < 0).any():
        numbers[orphans] = one_pass.take(x[orphans], stop)[0]
    return np.unique(numbers, return_inverse=True)[1], concentration
