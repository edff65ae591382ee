"""Checks of a prior's two tables."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from rwf.plugin import Array, Prior
from rwf.plugin.registry import check_contract
from rwf.testing.trial import require, require_close

_CLUSTERS = 3


def check_prior(prior: Prior) -> None:
    """Check the tables' shapes and values, the effect of a penalty, and the normaliser if there is one."""
    check_contract("prior", type(prior))
    if prior.kind == "coefficients":  # it has no tables
        return
    for rows in (4, 9, 40):
        for sampling in (False, True):
            resolved = _resolved(prior, rows, sampling)
            if resolved.needs_calibration:
                _check_penalty(resolved, rows)
            else:
                _check_tables(resolved, rows)
    exact = _resolved(prior, 40, True)
    if prior.abilities().concentration and exact.setting("penalty") is None:
        exact = _resolved(prior.with_defaults(concentration=0.7), 40, True)
        _check_tables(exact, 40)
        if type(prior).log_normalizer is not Prior.log_normalizer:
            wanted = _log_total(*exact.costs(40), prior.kind)
            require_close(prior, exact.log_normalizer(40), wanted, "log_normalizer is not the log of the total", 1e-6)


def _resolved(prior: Prior, rows: int, sampling: bool) -> Prior:
    if prior.abilities().clusters:
        prior = prior.with_defaults(clusters=_CLUSTERS)
    x = np.linspace(1, 2, 2 * rows).reshape(rows, 2)
    pilot = SimpleNamespace(
        clusters=_CLUSTERS,
        labels=np.arange(rows) % _CLUSTERS,
        covariance=np.eye(2),
        variances=np.ones(2),
        diagonal=False,
        strength=0.1,
        coarseness=0.0,
    )
    context: Any = SimpleNamespace(
        x=x,
        categories=np.zeros(2, bool),
        sampling=sampling,
        marginal=sampling,
        clusters=None,
        pilot=pilot,
        size_reward=0.5,
        weight=1.0,
    )
    return prior.resolve(context)


def _check_tables(prior: Prior, rows: int) -> Array:
    count_cost, size_cost = (np.asarray(table, dtype=float) for table in prior.costs(rows))
    require(prior, count_cost.shape == size_cost.shape == (rows + 1,), "each table must have rows + 1 values.")
    require(prior, np.isfinite(size_cost[1:]).all(), "the cost of a size is not finite.")
    require(prior, (count_cost[1:] > -np.inf).all(), "the cost of a number of groups is NaN or −∞.")
    allowed = np.flatnonzero(np.isfinite(count_cost[1:]))
    require(prior, (np.diff(allowed) == 1).all(), "the numbers of groups that it allows are not consecutive.")
    require(prior, len(allowed) or (prior.setting("clusters") or 0) > rows, "it allows no number of groups.")
    return count_cost


def _check_penalty(prior: Prior, rows: int) -> None:
    low, high = (_check_tables(prior.replace(penalty=penalty), rows)[1:] for penalty in (1.0, 2.0))
    allowed = np.isfinite(low)
    rising = (np.diff(high[allowed] - low[allowed]) > 0).all()
    require(prior, rising, "a larger penalty must cost more for each further group, or it cannot be calibrated.")


def _log_total(count_cost: Array, size_cost: Array, kind: str) -> float:
    """Of exp(−cost), over all partitions, or over all ordered lists of features that some row has."""
    rows = len(size_cost) - 1
    factorials = np.array([math.lgamma(size + 1) for size in range(rows + 1)])
    if kind == "features":
        one = np.logaddexp.reduce((factorials[-1] - factorials - factorials[::-1] - size_cost)[1:])
        return float(np.logaddexp.reduce(one * np.arange(rows + 1) - count_cost))
    # By the exponential formula, the partitions into K clusters sum to n!/K! times a coefficient of a K-th power.
    series, power, terms = np.append(0.0, np.exp(-size_cost - factorials)[1:]), np.eye(rows + 1)[0], []
    for clusters in range(1, rows + 1):
        power = np.convolve(power, series)[: rows + 1]
        terms.append(factorials[-1] - factorials[clusters] + math.log(power[rows]) - count_cost[clusters])
    return float(np.logaddexp.reduce(terms))
