"""`rwf.compare`: a fit against known classes, or against a benchmark by the criteria of Ng (2022), section 4.3.1."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rwf.data import Table
from rwf.data.spelling import MISSING_TEXT
from rwf.errors import InputError, RwfWarning, counted, unknown
from rwf.plugin import Array
from rwf.store.fits import Fit, as_tree
from rwf.store.tree import table_of
from rwf.summary.agreement import Agreement, agreement, distribution_distances
from rwf.summary.answers import log_predictive_density, loss_class, new_table
from rwf.summary.census import is_sampled, sample_notice
from rwf.summary.geometry import geometry_class, model_of
from rwf.summary.labels import Labels, evenly_spaced
from rwf.summary.pairs import row_bits, together
from rwf.summary.partition.estimate import estimate_of
from rwf.summary.regression_comparison import compare_regressions
from rwf.summary.views import kind_of

_MOST_ROWS, _BLOCK = 8000, 1000
_MOST_LABELS, _FEWEST_DRAWS, _MOST_DRAWS = 2**24, 100, 2000
_FITS = ("first", "second")
_SAME_ROWS = "Run both on the same table, with the same rows dropped."


def compare(
    fit: Fit, other: Fit | None = None, *, classes: Any = None, held_out: Any = None, **options: Any
) -> xr.Dataset:
    """`other` is the benchmark, and must be of the same rows. `options` are those of `summarize`.

    `classes` is the name of a column of the input, or one class for each row. `held_out` is a table of new rows.
    Two regressions are compared coefficient by coefficient, and by their squared errors.
    """
    if other is None and classes is None and held_out is None:
        raise InputError("There is nothing to compare with. Give a second store, --classes or --held-out.")
    trees = [as_tree(fit), *([] if other is None else [as_tree(other)])]
    if any(kind_of(tree) == "regression" for tree in trees):
        found, notes = compare_regressions(trees, held_out, {"classes": classes} | options)
    else:
        found, notes = _compare_partitions(trees, classes, held_out, options)
    for name, tree in zip(_FITS, trees, strict=False):
        if not tree.attrs.get("complete", True):
            notes.append(f"The {name} store is partial.")
        if is_sampled(tree):
            notes.append(f"Of the {name} fit, only a sample is compared. {sample_notice(tree)}")
    return xr.Dataset(found, {"fit": list(_FITS[: len(trees)])}, {"notes": notes})


def _compare_partitions(
    trees: list[xr.DataTree], classes: Any, held_out: Any, options: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    draws, notes = [Labels(tree) for tree in trees], list[str]()
    tables = [table_of(tree) if "observed_data" in tree.children else None for tree in trees]
    shared = _shared_rows(tables, draws, notes)
    known = None if classes is None else _class_codes(tables, shared, classes)
    found: dict[str, Any] = {} if held_out is None else _densities(trees, held_out, notes)
    wholes = [estimate_of(tree, **options).labels for tree in trees]
    estimates = [labels[rows] for labels, rows in zip(wholes, shared, strict=True)]
    samples = [_sample(labels)[:, rows] for labels, rows in zip(draws, shared, strict=True)]
    found["clusters"] = ("fit", [int(labels.max()) + 1 for labels in wholes])
    found["mean_clusters"] = ("fit", [labels.counts().mean() for labels in draws])
    if len(trees) > 1:
        found["co_clustering_difference"] = _co_clustering_difference(draws, shared, notes)
        found["ari_between"] = agreement(*estimates).ari
        found |= _distributions(samples)
    if known is not None:
        found |= _against_classes(known, estimates, samples, notes)
    for name, labels, sample in zip(_FITS, draws, samples, strict=False):
        if len(sample) < labels.draws:
            notes.append(f"NMI, sizes and means of the {name} fit use {len(sample):,} draws of {labels.draws:,}.")
    return found, notes


def _shared_rows(tables: list[Table | None], draws: list[Labels], notes: list[str]) -> list[Array]:
    """The places in each fit of the rows to compare: all, but for incomplete rows that only one fit keeps."""
    shared, first, second = [np.arange(labels.rows) for labels in draws], tables[0], tables[-1]
    if first is not None and second is not None and first.kept.shape == second.kept.shape:
        both = [(first.kept & second.kept)[table.kept] for table in (first, second)]
        unshared = [table.values[~inside] for table, inside in zip((first, second), both, strict=True)]
        count = sum(map(len, unshared))
        if count and both[0].any() and all(np.isnan(values).any(axis=1).all() for values in unshared):
            shared = [np.flatnonzero(inside) for inside in both]
            notes.append(
                f"The comparison leaves out {counted(count, 'row')} with missing cells, which one fit dropped."
            )
    if len(shared[0]) != len(shared[-1]):
        raise InputError(f"One fit has {counted(draws[0].rows, 'row')}, and the other {draws[1].rows:,}. {_SAME_ROWS}")
    if len(draws) > 1 and first is not None and second is not None:
        names, others = (labels.row_names[rows] for labels, rows in zip(draws, shared, strict=True))
        if (names.dtype.kind == "i") == (others.dtype.kind == "i") and (differ := names != others).any():
            place = differ.argmax()
            raise InputError(f"One fit has the row {names[place]} where the other has {others[place]}. {_SAME_ROWS}")
        _check_order([first, second], shared)
    return shared


def _check_order(tables: list[Table], shared: list[Array]) -> None:
    """A column may have been rescaled or transformed, so only its order is evidence. Codes of categories have none."""
    numeric = [set(table.columns) - set(table.levels) for table in tables]
    for name in sorted(numeric[0] & numeric[1])[:1]:
        first, second = (t.values[rows, t.columns.index(name)] for t, rows in zip(tables, shared, strict=True))
        order = np.argsort(first)
        if (np.diff(second[order])[np.diff(first[order]) > 0] < 0).any():
            message = f"The fits' columns {name!r} differ, but their rows are compared in order. {_SAME_ROWS}"
            warnings.warn(message, RwfWarning, stacklevel=5)


def _sample(labels: Labels) -> Array:
    most = min(_MOST_DRAWS, max(_FEWEST_DRAWS, _MOST_LABELS // labels.rows))
    return np.concatenate(list(labels.batches(evenly_spaced(labels.draws, most))))


def _co_clustering_difference(draws: list[Labels], shared: list[Array], notes: list[str]) -> float:
    """Equation 4.24, a block of rows at a time."""
    rows = np.arange(len(shared[0]))
    if len(rows) > _MOST_ROWS:
        notes.append(f"The co-clustering difference is over a random {_MOST_ROWS:,} rows of {len(rows):,}.")
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))
    chosen, total = [places[rows] for places in shared], 0.0
    packed = [(row_bits(labels, own, own)[0], labels.draws) for labels, own in zip(draws, chosen, strict=True)]
    for top in range(0, len(rows), _BLOCK):
        first, second = (together(bits[:, :, top : top + _BLOCK], bits[:, :, top:], count) for bits, count in packed)
        total += np.triu(np.abs(first - second)).sum()
    return total / max(1, len(rows) * (len(rows) - 1) // 2)


def _distributions(samples: list[Array]) -> dict[str, Any]:
    """Equations 4.22 and 4.25. Both fits meet the same draws of the benchmark, so equal fits are 0 apart."""
    places = np.random.default_rng(0).random((max(map(len, samples)), 2))
    partners = (places[:, 1] * len(samples[1])).astype(int)
    nmi = [
        [
            agreement(sample[int(at * len(sample))], samples[1][partner]).nmi
            for at, partner in zip(places[:, 0], partners, strict=True)
        ]
        for sample in samples
    ]
    variations = [[_size_variation(draw) for draw in sample] for sample in samples]
    padded = [np.pad(values, (0, len(places) - len(values)), constant_values=np.nan) for values in variations]
    found: dict[str, Any] = {"pair_nmi": (("fit", "pair"), nmi), "size_variation": (("fit", "draw"), padded)}
    for name, pair in (("nmi", nmi), ("size_variation", variations)):
        found[f"{name}_distance"], found[f"{name}_area"] = distribution_distances(*map(np.array, pair))
    return found


def _size_variation(draw: Array) -> float:
    sizes = np.trim_zeros(np.sort(np.bincount(draw)))
    return float(sizes.std() / sizes.mean())


def _densities(trees: list[xr.DataTree], held_out: Any, notes: list[str]) -> dict[str, Any]:
    """Over the rows that are whole. A fit with no density gets NaN, unless none has one."""
    tables, means, faults = {}, [], []
    for name, tree in zip(_FITS, trees, strict=False):
        columns = tuple(tree["observed_data"].dataset["column"].values) if "observed_data" in tree.children else ()
        key = columns, (loss := loss_class(tree)) and loss.needs()
        if columns and key not in tables:  # standard input can be read only once
            tables[key] = new_table(tree, held_out)
        table = tables.get(key, held_out)
        try:
            means.append(float(log_predictive_density(tree, table).mean()))
        except InputError as fault:
            means.append(np.nan)
            faults.append(fault)
            notes.append(f"The {name} fit has no held-out density. {fault}")
    if len(faults) == len(trees):
        raise faults[0]
    notes += dict.fromkeys(f"Held-out rows: {note}" for table in tables.values() for note in table.notes)
    if len({(frozenset(table.columns), table.rows) for table in tables.values()}) > 1:
        notes.append("The fits use different columns or held-out rows, so their densities are not comparable.")
    found = {"log_predictive_density": ("fit", means)}
    if (
        len(trees) > 1
        and np.isfinite(means[1])
        and (density := _under_benchmark(trees[0], trees[1], table)) is not None
    ):
        found["benchmark_log_density"] = ("fit", [density, means[1]])
    return found


def _under_benchmark(fit: xr.DataTree, benchmark: xr.DataTree, new_rows: Table) -> float | None:
    """Equation 4.23: the density that the benchmark's conjugate model gives new rows, given the fit's partitions."""
    model, labels, own = model_of(benchmark), fit["posterior"].to_dataset()[["labels"]], benchmark["posterior"].dataset
    geometry = geometry_class(model.loss)
    if not geometry.density_from_labels or labels.sizes["row"] < len(model.x):
        return None
    if labels.sizes["row"] > len(model.x):
        labels = labels.isel(row=np.flatnonzero(table_of(benchmark).kept[table_of(fit).kept]))
    if "concentration" in own:
        model = replace(model, prior=model.prior.replace(concentration=float(own["concentration"].mean())))
    return float(geometry.held_out_density(model, xr.DataTree.from_dict({"posterior": labels}), new_rows).mean())


def _class_codes(tables: list[Table | None], shared: list[Array], classes: Any) -> Array:
    """One for each row that is compared: −1 where the class is not known."""
    present = [(table, rows) for table, rows in zip(tables, shared, strict=True) if table is not None]
    if isinstance(classes, str):
        columns: dict[str, Array] = {}
        for table, rows in reversed(present):
            columns |= {name: values[rows] for name, values in zip(table.columns, table.values.T, strict=True)}
            columns |= {name: cells[table.kept][rows] for name, cells in table.aside.items()}
        if classes not in columns:
            raise unknown("column", classes, columns)
        values = columns[classes]
    else:
        values, count = np.asarray(classes, dtype=object), len(shared[0])
        for table, rows in present[:1]:
            values = values[table.kept][rows] if values.shape == table.kept.shape else values
        if values.shape != (count,):
            raise InputError(f"The classes have the shape {values.shape}. Give one for each of the {count:,} rows.")
    codes, names = pd.factorize(values)
    missing = [code for code, name in enumerate(names) if str(name).strip().lower() in MISSING_TEXT]
    known: Array = np.where(np.isin(codes, missing), -1, codes)
    if known.max() < 0:
        raise InputError("No row has a known class. Give --classes another column.")
    return known


def _against_classes(codes: Array, estimates: list[Array], samples: list[Array], notes: list[str]) -> dict[str, Any]:
    known = codes >= 0
    if not known.all():
        notes.append(f"The scores against the classes leave out {counted(int((~known).sum()), 'row')} without one.")
    best = np.array([agreement(labels[known], codes[known]) for labels in estimates])
    means = np.array([np.mean([agreement(draw[known], codes[known]) for draw in sample], axis=0) for sample in samples])
    return {
        f"{prefix}{key}": ("fit", scores[:, place])
        for prefix, scores in (("", best), ("mean_", means))
        for place, key in enumerate(Agreement._fields)
    }
