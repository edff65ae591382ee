"""The `[run]` section."""

from typing import Any, ClassVar, Literal

from pydantic import Field, field_validator

from rwf.settings import Settings


class RunSettings(Settings):
    """What to draw, where, and where to keep it."""

    section: ClassVar[str] = "run"

    method: str = "sdp-rich"
    """The preset that supplies the loss, prior and engine that are not named."""
    clusters: int | None = Field(default=None, ge=1)
    """The K of `uniform`, the cap of a capped prior, or else the mean K that the penalty is calibrated to."""
    reference: str | list[str] | list[int] | list[float] | None = None
    """A column of known classes, or one class for each input row. The penalty is calibrated to agree with them."""
    groups: str | list[str] | None = None
    """A column, or one value for each input row. Rows of equal value, such as a subject's, share one random weight."""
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

    @field_validator("groups", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        """A column may be called 2020, and a subject by a number or a date."""
        return [str(item) for item in value] if isinstance(value, list) else str(value) if type(value) is int else value
