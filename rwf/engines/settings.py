"""The `[run]` section."""

import math
from typing import Any, ClassVar, Literal

from pydantic import Field, field_serializer, field_validator, model_validator

from rwf.errors import masked
from rwf.settings import Settings


class RunSettings(Settings):
    """What to draw, where, and where to keep it."""

    section: ClassVar[str] = "run"

    method: str = "sdp-rich"
    """The preset that supplies the loss, prior and engine that are not named."""
    clusters: int | None = Field(default=None, ge=1)
    """The K of `uniform`, the cap of a capped prior, or else the mean K that the penalty is calibrated to."""
    mean_clusters: float | None = Field(default=None, ge=1)
    """A mean K with a fraction, to calibrate to. A `clusters` of 3.4 sets this, and is itself taken as 3."""
    reference: str | list[str] | list[int] | list[float] | None = None
    """A column of known classes, or one class for each input row. The penalty is calibrated to agree with them."""
    agreement: Literal["ari", "nmi"] = "ari"
    """How agreement with `reference` is measured: adjusted Rand index, or normalised mutual information."""
    coordinates: int | None = Field(default=None, ge=1)
    """The table is a matrix of dissimilarities: cluster its classical scaling in so many columns."""
    groups: str | list[str] | None = None
    """A column, or one value for each input row. Rows of equal value, such as a subject's, share one random weight."""
    strata: str | list[str] | None = None
    """A column, or one value for each input row. A survey's groups, or else its rows, are resampled within each."""
    known: str | None = None
    """A column with the class of some rows, and empty cells elsewhere. Each class is a cluster of a mixture."""
    adjust: list[str] | None = None
    """Columns such as site or age, whose effects a mixture fits along with the clusters."""
    outcomes: list[str] | None = None
    """Columns to compare between a mixture's clusters, allowing for misplaced rows."""
    predictors: list[str] | None = None
    """Columns on which to regress a row's cluster, allowing for misplaced rows."""
    like: str | None = None
    """For `rwf cluster`: the folder of an earlier answer. Clusters that match its own keep their numbers and names."""
    text: str | None = None
    """A column of texts, whose words describe the clusters. It does not shape them."""
    draws: int = Field(default=1000, ge=1, lt=2**63)
    """The draws of each chain."""
    chains: int | None = Field(default=None, ge=1, le=10_000)
    """By default 4 for an engine that runs chains. Independent draws are one chain."""
    seed: int | None = Field(default=None, ge=0, lt=2**63)
    """By default one is drawn, and recorded."""
    threads: int | None = Field(default=None, ge=1, le=4096)
    """By default, one for each core."""
    device: Literal["cpu", "cuda"] = "cpu"
    """Where the draws are computed."""
    scheduler: str | None = None
    """The address of a Dask scheduler, or `local` to start one on this machine."""
    chunk_size: int | None = Field(default=None, ge=1)
    """The draws in one file of the store. By default, about a million labels' worth."""
    out: str | None = None
    """The store: a path or an fsspec URL."""
    resume: bool = False
    """Go on from the draws that the store holds."""
    overwrite: bool = False
    """Replace the store."""

    @model_validator(mode="before")
    @classmethod
    def _split_fraction(cls, values: dict[str, Any]) -> dict[str, Any]:
        clusters, mean = values.get("clusters"), values.get("mean_clusters")
        if isinstance(clusters, float) and clusters > 1 and clusters % 1 > 0:
            return values | {"clusters": int(clusters), "mean_clusters": clusters}
        if isinstance(mean, int | float) and 1 <= mean < math.inf:
            if clusters not in (None, int(mean)):
                raise ValueError("run.clusters and run.mean_clusters differ. Give only one of them.")
            return values | {"clusters": int(mean)}
        return values

    @field_serializer("out", "scheduler", when_used="json-unless-none")
    def _without_password(self, address: str) -> str:
        return masked(address)

    @property
    def named_columns(self) -> dict[str, list[str]]:
        """By key, the columns that these settings set aside."""
        single = {key: getattr(self, key) for key in ("reference", "groups", "strata", "known", "text")}
        several = {key: names for key in ("adjust", "outcomes", "predictors") if (names := getattr(self, key))}
        return {key: [name] for key, name in single.items() if isinstance(name, str)} | several

    @field_validator("adjust", "outcomes", "predictors", mode="before")
    @classmethod
    def _names(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [name.strip() for name in value.split(",") if name.strip()]
        return cls._as_text([value] if type(value) is int else value)

    @field_validator("groups", "strata", "known", "text", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        """A column may be called 2020, and a subject by a number or a date."""
        return [str(item) for item in value] if isinstance(value, list) else str(value) if type(value) is int else value
