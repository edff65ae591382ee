"""What every Gibbs sampler shares: burn-in, thinning, and the check that its chains agree."""

from typing import TYPE_CHECKING, ClassVar, Self

from pydantic import Field

from rwf.engines.base import Engine
from rwf.engines.diagnostics import diagnose

if TYPE_CHECKING:
    import xarray as xr

_DISAGREEMENT = 1.05


class Chained(Engine):
    """Markov chains. Draw `t` is the state after `burn_in + (t + 1)·thin` sweeps."""

    name: ClassVar[str] = "gibbs"
    chained: ClassVar[bool] = True

    burn_in: int = Field(default=500, ge=0, le=10**9)
    """Sweeps before the first draw."""
    thin: int = Field(default=1, ge=1, le=10**6)
    """Sweeps from one draw to the next."""

    def review(self: Self, fit: "xr.DataTree") -> list[str]:
        worst = max(diagnose(fit), key=lambda trace: trace.r_hat, default=None)
        if worst is None or worst.r_hat <= _DISAGREEMENT:
            return []
        return [
            f"The chains disagree: R-hat of {worst.name} is {worst.r_hat:.2f}, above {_DISAGREEMENT}. "
            "Raise engine.burn_in, engine.thin or --draws before you rely on the uncertainty."
        ]
