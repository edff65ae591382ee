"""`clusters=range(4, 7)` and `min_share`, as the settings of the mixture's search."""

import re
import warnings
from numbers import Integral, Real
from typing import Any

import numpy as np

from rwf.engines.model import config_of
from rwf.errors import InputError, RwfWarning
from rwf.summary.findings import Findings

_SPAN = re.compile(r"\s*([0-9]{1,9})(?:\s*(?:-|–|:|\.\.)\s*([0-9]{1,9}))?\s*")
_LARGEST_MIN_SHARE = 0.5
"""Of two clusters, the smaller has no more."""


def count_settings(clusters: Any, min_share: Any, method: str) -> dict[str, Any]:
    """By their dotted names. `clusters` may be a range, the list of one, or text such as 4-6."""
    settings: dict[str, Any] = {}
    if isinstance(clusters, str | range | list | tuple):
        fewest, most = _ends(clusters)
        settings["run.clusters"] = fewest if fewest == most else None
        settings |= {"engine.clusters_between": (fewest, most)} if fewest < most else {}
    if min_share is not None:
        if not isinstance(min_share, Real) or not 0 <= float(min_share) <= _LARGEST_MIN_SHARE:
            raise InputError(f"--min-share is a share of the rows from 0 to 0.5, such as 0.05, not {min_share!r}.")
        if not settings and isinstance(clusters, Integral | float):
            fewest = int(clusters)
        if (settings or isinstance(clusters, Integral | float)) and fewest * float(min_share) > 1:
            raise InputError(
                f"{fewest:,} clusters cannot each have {100 * float(min_share):g}% of the rows. "
                "Ask for fewer, or lower --min-share."
            )
        settings["engine.min_share"] = min_share
    if method != "mixture" and settings.keys() - {"run.clusters"}:
        raise InputError(
            f"A range of --clusters and --min-share guide the mixture's search, which the method {method!r} lacks. "
            "Use --method mixture, or give one number."
        )
    return settings


def warn_of_small_clusters(findings: Findings) -> None:
    """The search goes by a sample, and may have found no answer without one."""
    least = config_of(findings.fit).get("engine", {}).get("min_share", 0)
    if (share := findings.shares[smallest := int(np.argmin(findings.shares))]) < least:
        warnings.warn(
            f"Cluster {smallest} has {share:.1%} of the rows, though you asked for at least {100 * least:g}%. "
            "Allow fewer clusters, or lower --min-share.",
            RwfWarning,
            stacklevel=3,
        )


def _ends(clusters: Any) -> tuple[int, int]:
    counts = clusters
    if isinstance(clusters, str):
        counts = range(int(span[1]), int(span[2] or span[1]) + 1) if (span := _SPAN.fullmatch(clusters)) else ()
    if isinstance(counts, range):
        in_a_row = counts.step == 1
    else:
        in_a_row = all(isinstance(own, Integral) and own == counts[0] + at for at, own in enumerate(counts))
    if not (counts and in_a_row and counts[0] >= 1):
        raise InputError(
            f"--clusters is a number from 1 up, or a range with none left out, such as '4-6' or range(4, 7); "
            f"not {clusters!r}."
        )
    return int(counts[0]), int(counts[-1])
