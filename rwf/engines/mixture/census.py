"""What one pass counts of all the rows under the final fit, so that no answer has to pass the sample off as them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.data.notes import quoted
from rwf.data.parts.batches import BatchReader, RowsRead
from rwf.engines.base import Job
from rwf.engines.mixture.optima import Optimum
from rwf.engines.mixture.profiles import Profiles
from rwf.errors import counted, listed
from rwf.execution.passes import Totals, joined
from rwf.mixture.blend import FITS_NONE, Blend, blended
from rwf.mixture.rows import Rows
from rwf.plugin import Array, product

_BINS = 1000


def uncertainty_bins(uncertainty: Array) -> Array:
    """Equal ones from 0 to 1."""
    return np.asarray(np.minimum(uncertainty * _BINS, _BINS - 1), np.intp)


@dataclass(frozen=True)
class Census:
    optima: Sequence[Optimum]
    profiles: Profiles
    mean_weight: float

    @classmethod
    def of(cls, job: Job, optima: Sequence[Optimum], usual: Array) -> Self:
        profiles = Profiles(job.table, usual)
        profiles.incomplete = True  # a cell may be missing, though none of the sample's is
        return cls(optima, profiles, job.model.mean_weight)

    def labels(self, table: Table) -> Array:
        blend = Blend(self.optima, [own.share for own in self.optima])
        return np.asarray(blend.allocate(Rows(table.values)).membership.argmax(axis=1))

    def of_part(self, reader: BatchReader, chances: Array, number: int) -> Iterator[Totals]:
        """`further` are the bytes of rows taken by their clusters' `chances`, each with its weight and label."""
        for read in reader.batches(number):
            labels, table = np.empty(read.table.rows, np.intp), read.table
            totals = self.of_table(table, labels) | reading_totals(read)
            taken = np.random.default_rng(read.first).random(table.rows) < chances[labels]
            weights = np.ones(table.rows) if table.row_weights is None else table.row_weights
            further = np.column_stack([table.values[taken], weights[taken], labels[taken]])
            yield totals | {"further": np.frombuffer(further.tobytes(), np.uint8)}

    def of_table(self, table: Table, found_labels: Array | None = None) -> Totals:
        totals, clusters = Totals(), self.optima[0].clusters
        for span, rows in Rows(table.values).parts():
            each = [own.expect(rows) for own in self.optima]
            found = blended(zip(each, (own.share for own in self.optima), strict=True))
            labels, uncertainty = found.membership.argmax(axis=1), found.uncertainty
            if found_labels is not None:
                found_labels[span] = labels
            weights = np.ones(len(labels)) if table.row_weights is None else table.row_weights[span] / self.mean_weight
            more = {
                "size": np.bincount(labels, minlength=clusters),
                "weight": np.bincount(labels, weights, clusters),
                "expected_errors": np.bincount(labels, uncertainty, clusters),
                "outliers": (found.elsewhere > FITS_NONE).sum(),
                "bin_rows": np.bincount(bins := uncertainty_bins(uncertainty), minlength=_BINS),
                "bin_errors": np.bincount(bins, uncertainty, _BINS),
            }
            if self.profiles.wanted:  # under each form's responsibilities, and last by the labels
                shares = [own.responsibilities[0] * own.inside[0].round(6) for own in each]
                shares.append(labels == np.arange(clusters)[:, None])
                more["sums"] = product(np.array(shares) * weights, self.profiles.features(rows.x, np.float64))
            joined(totals, more)
        return totals

    def figures(self, totals: Totals) -> dict[str, Array]:
        """Each form's `centers` and `level_shares`."""
        return self.profiles.variables(totals["sums"][:-1]) if self.profiles.wanted else {}


def reading_totals(read: RowsRead) -> Totals:
    unseen = np.array([f"{quoted(level)} in column {quoted(name)}" for name, level in read.unseen], str)
    counts = {"rows": len(read.table.kept), "dropped": len(read.table.dropped_values), "coded": int(read.has_codes)}
    return {"unseen": unseen} | {name: np.array(count) for name, count in counts.items()}


def census_group(census: Census, totals: Totals, figures: dict[str, Array]) -> xr.Dataset:
    """Its clusters are in the order of the draws'. The forms' `figures` are blended as the draws are."""
    variables = {name: ("cluster", totals[name]) for name in ("size", "weight", "expected_errors")}
    group = xr.Dataset(variables | {name: ("bin", totals[name]) for name in ("bin_rows", "bin_errors")})
    shares = [own.share for own in census.optima]
    for name, axes in {"shares": (), "centers": ("column",), "level_shares": ("level",)}.items():
        if name in figures:
            group[name] = ("cluster", *axes), np.average(figures[name], axis=0, weights=shares)
    for name, values in (census.profiles.variables(totals["sums"][-1:]) if census.profiles.wanted else {}).items():
        group[f"labelled_{name}"] = group[name].dims, values[0]
    return group.assign_attrs(rows=int(totals["rows"]), outliers=int(totals["outliers"]))


def census_notes(totals: Totals) -> Iterator[str]:
    if dropped := int(totals["dropped"]):
        yield f"Of all {counted(int(totals['rows']), 'row')}, {dropped:,} lack the values for a label, and have none."
    if len(totals["unseen"]):
        yield f"Levels that the fit never saw count as missing, such as {listed(totals['unseen'].tolist(), most=6)}."
    if totals["coded"]:
        yield "In all rows, a code such as 99 far outside a column's short scale counts as missing."
