"""The profiles of the columns that were set aside, with a test of each and figures that allow for misplaced rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rwf.data import Table
from rwf.data.aside import aside_column
from rwf.engines.survey import Sampling
from rwf.execution.blas import serial_blas
from rwf.plugin import Array
from rwf.summary.labels import evenly_spaced
from rwf.summary.means import weights_of
from rwf.summary.profile import Profile, aside_profiles
from rwf.summary.study.draws import Refits, StudyDraws
from rwf.summary.study.outcomes import association, corrected

BY_CHANCE = 0.05
"""A column is said to be alike in all clusters only if its p-value is at least this."""
_MOST_CELLS, _MOST_ROWS = 2**25, 100_000


class ExcludedColumns(NamedTuple):
    profiles: list[Profile]
    pvalues: dict[str, float]


@serial_blas()
def excluded_columns(table: Table, labels: Array, draws: StudyDraws | None) -> ExcludedColumns:
    """Without the `draws` of a mixture, nothing says which rows are misplaced, and the labels stand as they are."""
    profiles, clusters = aside_profiles(table, labels), int(labels.max()) + 1
    if clusters == 1 or not profiles or clusters * table.rows > _MOST_CELLS:
        return ExcludedColumns(profiles, {})
    hard = None if draws else np.asarray(np.arange(clusters)[:, None] == labels, float)[None]
    central = draws.central if draws else Refits(weights_of(table, labels)[None], np.asarray(hard))
    sampling, rows = draws.sampling if draws else Sampling(), evenly_spaced(table.rows, _MOST_ROWS)
    some, found = Refits(central.weights[:, rows], central.responsibilities[:, :, rows]), ExcludedColumns([], {})
    for profile in profiles:
        column = aside_column(table, profile.name)
        pvalue = found.pvalues[profile.name] = association(central, column, sampling).pvalue
        # The profile's own test also sees differences in spread, but takes the rows to be independent.
        matters = pvalue * len(profiles) < BY_CHANCE or (profile.matters and sampling.groups is None)
        profile = replace(profile, matters=bool(matters))
        if draws and not np.isnan(column.values[rows]).all():
            figures = corrected(some, column._replace(values=column.values[rows]))[0]
            if profile.numbers:
                means = np.append(figures[:, 0], profile.numbers.mean[-1])
                profile = replace(profile, numbers=replace(profile.numbers, mean=means))
            elif column.levels:
                profile = replace(profile, shares=np.vstack([figures, profile.shares[-1]]))
        found.profiles.append(profile)
    return found
