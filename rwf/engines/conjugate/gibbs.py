"""Exact samples of a mixture's posterior over partitions."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from rwf.engines.base import Job, Plan
from rwf.engines.chains import Chained
from rwf.engines.conjugate.base import ConjugateEngine, ConjugatePreparation, ConjugateSampler
from rwf.engines.conjugate.chain import ConjugateChain, starting_labels
from rwf.errors import InputError
from rwf.execution.batches import Batch, Draws
from rwf.plugin import Array, Loss, Prior
from rwf_kernels.cpu.conjugate.gibbs import Moves


class ConjugateGibbs(Chained, ConjugateEngine):
    """Collapsed Gibbs sampling of a mixture, with split-merge moves."""

    meaning: ClassVar[str] = (
        "The draws are samples of the mixture's posterior, so the spread of the labels and of K is what the data "
        "leave open, if the clusters have the model's form."
    )

    start: Literal["pilot", "cold"] = "pilot"
    """The pilot's partition, or as few clusters as the prior allows."""
    split_merge: int = Field(default=5, ge=0, le=10**6)
    """Split-merge moves in each sweep."""
    single_site: bool = True
    """Whether a sweep also moves each row in turn."""
    concentration_prior: list[Annotated[float, Field(gt=0)]] | None = Field(default=None, min_length=2, max_length=2)
    """The shape and rate of a Gamma prior. The concentration is then sampled, starting from `prior.concentration`."""

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if not (self.split_merge or self.single_site):
            raise ValueError("With no engine.split_merge and no engine.single_site, nothing moves. Keep one of them.")
        return self

    def check(self, loss: Loss, prior: Prior) -> None:
        exact = prior.abilities().concentration and prior.setting("penalty") is None
        if self.concentration_prior and not (exact and type(prior).log_normalizer is not Prior.log_normalizer):
            raise InputError(
                f"The prior {prior.name!r}, as given, has no concentration to sample. Leave out "
                "engine.concentration_prior, or use a prior such as crp, with no penalty."
            )

    def prepare(self, job: Job) -> Plan:
        preparation = ConjugatePreparation(job)
        self.check(preparation.model.loss, preparation.model.prior)
        preparation.check_rows()
        if not self.single_site and sum(preparation.model.prior.costs(len(job.model.x))[0][1:] < float("inf")) == 1:
            raise InputError("Split-merge moves change K, which this prior fixes. Leave engine.single_site on.")
        return preparation.plan(self, ConjugateGibbsSampler, self, starting_labels(preparation, self.start))


@dataclass(frozen=True)
class ConjugateGibbsSampler(ConjugateSampler):
    engine: ConjugateGibbs
    start: Array

    def draw(self, batch: Batch, stop: Array) -> Draws:
        engine, previous, recorder = self.engine, batch.previous, self.recorder(batch.count)
        chain = ConjugateChain(self, batch.chain, self.start if previous is None else previous["labels"], stop)
        if previous is not None and engine.concentration_prior:
            chain.adopt(chain.prior.replace(concentration=float(previous["concentration"])))
        moves = Moves(engine.split_merge, engine.single_site, greedy=False)
        done = 0 if previous is None else engine.burn_in + batch.first * engine.thin
        for draw in range(batch.first, batch.first + batch.count):
            for step in range(done, done := engine.burn_in + (draw + 1) * engine.thin):
                chain.sweep(step, moves)
                if engine.concentration_prior:
                    chain.move_concentration(step, *engine.concentration_prior)
            sampled = {"concentration": chain.prior.setting("concentration")} if engine.concentration_prior else {}
            recorder.add(chain.clusters, objective=chain.objective, **sampled)
        return recorder.draws()
