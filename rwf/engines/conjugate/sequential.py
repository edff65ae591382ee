"""ASUGS (Tsiligkaridis and Forsythe 2015), SUGS (Wang and Dunson 2011) and SVA (Lin 2013).

A draw is one pass in a random order.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat, model_validator

from rwf.engines.base import Engine, Job, Plan
from rwf.engines.conjugate.base import ConjugatePreparation, ConjugateSampler
from rwf.engines.conjugate.clusters import objective
from rwf.engines.conjugate.one_pass import OnePass
from rwf.engines.conjugate.urn import may_be_urn, urn_of
from rwf.engines.randomness import uniforms
from rwf.errors import InputError
from rwf.execution.batches import Batch, Draws
from rwf.plugin import Array, Loss, MarginalLoss, Prior
from rwf_kernels import random
from rwf_kernels.cpu.conjugate.sequential import BORN, PassRules

_VAGUE_CONCENTRATION = 10.0
"""For ASUGS and SVA. A spare early cluster is merged later, but one that straddles two groups is never split."""
_PRUNE = 0.01
_PRUNE_OF_MEAN_SHARE = 0.2


class Sequential(Engine):
    """One pass, in which each row is given its cluster on arrival."""

    name: ClassVar[str] = "sequential"
    meaning: ClassVar[str] = (
        "Each draw is one pass over the rows in a random order. Their spread shows how much that order and the "
        "pass's early choices matter; it only approximates the posterior that dp-mixture samples."
    )

    choice: Literal["sample", "greedy", "soft"] = "sample"
    """A row's cluster is sampled, or is its likeliest; with `soft`, every cluster takes its share of the row."""
    threshold: float = Field(default=0.5, gt=0, le=0.9)
    """With `soft`, a cluster opens when its share of a row is above this."""
    adaptive: bool = True
    """After i rows the concentration is K / (1 / prior.concentration + log i). Otherwise it is fixed."""
    concentration_grid: list[PositiveFloat] | None = Field(default=None, min_length=1, max_length=1000)
    """Concentrations to keep a posterior over, as SUGS was published. They replace `prior.concentration`."""
    grid_weights: list[PositiveFloat] | None = None
    """Their prior weights. By default, equal."""
    prune: float | None = Field(default=None, ge=0, lt=1)
    """A cluster with a smaller share of the rows since its birth is removed. By default 0.01; less for a large K."""
    merge: float = Field(default=0.8, ge=0, lt=1)
    """Two clusters are merged if their probabilities of the rows differ by less than this share of their sum."""
    max_clusters: int = Field(default=1000, ge=1, le=10_000)
    """No cluster opens while there are this many, so that memory is bounded."""
    buffer: int = Field(default=500, ge=1, le=10**6)
    """The rows that a stream holds back at first, if it has to choose its priors or scales from them."""
    diagnostics: bool = False
    """Store the first pass row by row, as the group `first_pass`: K, the concentration and the likelihood ratio."""

    @model_validator(mode="after")
    def _one_rule_for_the_concentration(self) -> Self:
        if self.concentration_grid and self.adaptive:
            raise ValueError("engine.concentration_grid replaces the adaptive rule. Set engine.adaptive to false.")
        if self.grid_weights is not None and len(self.grid_weights) != len(self.concentration_grid or ()):
            raise ValueError("engine.grid_weights needs one weight for each value of engine.concentration_grid.")
        return self

    @classmethod
    def serves(cls, loss: type[Loss], prior: type[Prior]) -> bool:
        return may_be_urn(loss, prior)

    def check(self, loss: Loss, prior: Prior) -> None:
        assert isinstance(loss, MarginalLoss)
        if self.choice == "soft" and not loss.fractional:
            raise InputError(f"The loss {loss.name!r} cannot take a share of a row. Use another engine.choice.")
        if self.merge and not loss.defines("merged"):
            raise InputError(f"The loss {loss.name!r} has no method `merged`. Give it one, or set engine.merge to 0.")

    def prepare(self, job: Job) -> Plan:
        preparation = self.preparation(job)
        preparation.check_rows()
        engine = self.resolve(preparation)
        plan = preparation.plan(engine, PassSampler, engine.rules(preparation.model.prior))
        if not self.diagnostics:
            return plan
        assert isinstance(plan.sampler, PassSampler)
        return replace(plan, groups={**plan.groups, "first_pass": plan.sampler.first_pass()})

    def preparation(self, job: Job) -> ConjugatePreparation:
        if self.concentration_grid and job.config.run.clusters:
            raise InputError("--clusters sets the concentration, as engine.concentration_grid does. Give only one.")
        return ConjugatePreparation(job, _VAGUE_CONCENTRATION if self.adaptive or self.choice == "soft" else 1.0)

    def resolve(self, preparation: ConjugatePreparation) -> Self:
        """Among 100 clusters, a share of 0.01 is the usual one. The pilot is asked only if it has been fitted."""
        context = preparation.context
        expected = context.clusters or (context.pilot.clusters if context.groups else 1)
        return self.with_defaults(prune=min(_PRUNE, _PRUNE_OF_MEAN_SHARE / expected))

    def rules(self, prior: Prior) -> PassRules:
        urn = urn_of(prior, "The sequential engine")
        if urn.discount and (self.adaptive or self.concentration_grid):
            raise InputError(
                f"Only a Dirichlet process can adapt its concentration, and {prior.name!r} is none. "
                "Set engine.adaptive to false and give no engine.concentration_grid, or use the prior crp."
            )
        if self.choice == "soft" and urn.discount > self.threshold:
            raise InputError("A cluster must open with more than prior.discount of a row. Raise engine.threshold.")
        most, points = min(self.max_clusters, urn.cap or self.max_clusters), self.concentration_grid or []
        grid = np.array([points, np.log(self.grid_weights or np.ones(len(points)))], dtype=float)
        greedy, soft = self.choice == "greedy", self.choice == "soft"
        return PassRules(*urn, self.adaptive, greedy, self.prune or 0.0, self.merge, most, soft, self.threshold, grid)


@dataclass(frozen=True)
class PassSampler(ConjugateSampler):
    rules: PassRules

    def draw(self, batch: Batch, stop: Array) -> Draws:
        x, recorder = self.model.x, self.recorder(batch.count)
        tables = self.model.prior.costs(len(x))
        for draw in range(batch.first, batch.first + batch.count):
            (one_pass, order), labels = self._begin(batch.chain, draw), np.empty(len(x), np.int64)
            labels[order], concentration = _final_labels(one_pass, x[order], stop)
            clusters = self.likelihood.tabulate(x, labels, stop=stop)
            adapted = {"concentration": concentration} if self.rules.adaptive or self.rules.grid.size else {}
            recorder.add(clusters, objective=objective(clusters, *tables), **adapted)
        return recorder.draws()

    def first_pass(self) -> xr.Dataset:
        """What each row of the first draw met on its arrival. The first row meets no cluster, and is left out."""
        (one_pass, order), x, steps = self._begin(0, 0), self.model.x, []
        for last, row in pairwise(order):
            one_pass.take(x[[last]])
            steps.append((one_pass.count, one_pass.concentration, one_pass.log_likelihood_ratio(x[[row]])[0]))
        counts, concentrations, ratios = np.reshape(steps, (-1, 3)).T
        traces = {
            "n_clusters": counts.astype(np.int32),
            "concentration": concentrations,
            "log_likelihood_ratio": ratios,
        }
        variables = {name: ("step", values) for name, values in (traces | {"arriving_row": order[1:]}).items()}
        return xr.Dataset(variables, {"step": np.arange(1, len(x))})

    def _begin(self, chain: int, draw: int) -> tuple[OnePass, Array]:
        """A new pass, and the order of its rows."""
        key = random.Substream(self.seed, chain, draw, random.ORDER)
        return OnePass(self.likelihood, self.rules, key), np.argsort(uniforms(key, len(self.model.x)), kind="stable")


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
