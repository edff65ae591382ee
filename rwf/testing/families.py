"""Checks of a mixture's family."""

from typing import Any

import numpy as np

from rwf.plugin import Array, Column, Family
from rwf.plugin.registry import check_contract
from rwf.testing.trial import require, require_close

_FITS, _CLUSTERS, _ROWS = 2, 3, 90


def check_family(kind: type[Family], x: Array | None = None) -> None:
    """Check that its fit is the best one, that missing cells are left out, fits do not mix, and it can be stored.

    `x` is a (row, column) array of values that it takes. By default, numbers, counts or categories, as it prefers.
    """
    check_contract("family", kind)
    rng: Any = np.random.default_rng(0)
    x = _trial_rows(kind, rng) if x is None else np.array(x, dtype=float)
    x[rng.random(x.shape) < 0.1], x[0] = np.nan, np.nan
    family: Any = kind(x)
    rows, weights = family.encode(x, np.float64), rng.exponential(size=(_FITS, _CLUSTERS, len(x))) ** 2

    def objective(parameters: Array) -> Array:
        return np.asarray(
            (weights * family.expect(rows, parameters)[0]).sum(axis=(1, 2)) + family.log_prior(parameters)
        )

    parameters = family.fit(rows, weights, None)
    require(family, np.shape(parameters)[:2] == (_FITS, _CLUSTERS), "fit must return (fit, cluster, parameter).")
    density = family.log_density(rows, parameters)
    require(family, np.shape(density) == weights.shape, "log_density must return (fit, cluster, row).")
    require(family, np.isfinite(density).all(), "log_density is not finite; leave missing cells out of its sum.")
    require_close(
        family, density[:, :, 0], 0 * density[:, :, 0], "a row with no cells must have a log density of 0", 1e-6
    )
    require_close(family, family.fit(rows, weights[1:], None), parameters[1:], "one fit depends on another", 1e-6)
    latents = (family.expect(rows, parameters[:1].repeat(fits, axis=0))[1] for fits in (1, _FITS))
    shared, apart = (family.maximize(family.statistics(rows, weights, latent), parameters) for latent in latents)
    require_close(family, shared, apart, "statistics must let the latent values of one fit serve all", 1e-6)
    for _ in range(30):
        before, parameters = objective(parameters), family.fit(rows, weights, parameters)
        require(
            family, (objective(parameters) >= before - 1e-6).all(), "a step of fit lowers the weighted log density."
        )
    for power in (0.0, 0.8, 1.2):
        other = family.fit(rows, weights**power, None)
        require(
            family, (objective(other) <= objective(parameters) + 1e-6).all(), "fit is not the best for its weights."
        )
    require(family, objective(parameters).sum() > objective(other).sum(), "fit takes no notice of the weights.")
    require(family, family.n_parameters(3) > family.n_parameters(2), "n_parameters must grow with the clusters.")
    for name, value in family.state().items():
        storable = isinstance(value, str) or np.asarray(value).dtype.kind in "biuf"
        require(family, storable, f"its attribute {name!r} cannot be stored. Use numbers, text or arrays of numbers.")


def _trial_rows(kind: type[Family], rng: np.random.Generator) -> Array:
    numbers, whole = rng.gamma(2.0, size=(_ROWS, 2)), rng.integers(5, size=(_ROWS, 2)).astype(float)
    for x, category in ((whole, False), (numbers, False), (whole, True)):
        if all(kind.takes(Column("trial", values, category)) for values in x.T):
            return x
    raise AssertionError(f"The family {kind.name!r} takes none of the trial columns. Give check_family some rows.")
