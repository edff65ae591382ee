"""`rwf.compare`: a fit against known classes, or against a benchmark by the criteria of Ng (2022), section 4.3.1."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rwf.data.spelling import MISSING_TEXT
from rwf.errors import InputError, RwfWarning, counted, unknown
from rwf.plugin import Array
from rwf.store.tree import table_of
from rwf.summary.agreement import Agreement, agreement
from rwf.summary.answers import Fit, as_tree, log_predictive_density, new_table
from rwf.summary.blocks import Block, Listing, Paragraph
from rwf.summary.labels import Labels, evenly_spaced
from rwf.summary.overview import number
from rwf.summary.pairs import row_bits, together
from rwf.summary.partition.estimate import estimate_of

_MOST_ROWS, _BLOCK = 8000, 1000
_MOST_LABELS, _FEWEST_DRAWS, _MOST_DRAWS = 2**24, 100, 2000
_FITS = ("first", "second")


def compare(
    fit: Fit, other: Fit | None = None, *, classes: Any = None, held_out: Any = None, **options: Any
) -> xr.Dataset:
    """`other` is the benchmark, and must be of the same rows. `options` are those of `summarize`.

    `classes` is the name of a column of the input, or one class for each row. `held_out` is a table of new rows.
    """
    if other is None and classes is None and held_out is None:
        raise InputError("There is nothing to compare with. Give a second store, --classes or --held-out.")
    trees = [as_tree(fit), *([] if other is None else [as_tree(other)])]
    draws, notes = [Labels(tree) for tree in trees], list[str]()
    if other is not None:
        _require_same_rows(trees, draws)
    known = None if classes is None else _class_codes(trees, classes, draws[0].rows)
    found: dict[str, Any] = {} if held_out is None else _densities(trees, held_out, notes)
    estimates, samples = [estimate_of(tree, **options).labels for tree in trees], list(map(_sample, draws))
    found["clusters"] = ("fit", [int(labels.max()) + 1 for labels in estimates])
    found["mean_clusters"] = ("fit", [labels.counts().mean() for labels in draws])
    if other is not None:
        found["co_clustering_difference"] = _co_clustering_difference(draws, notes)
        found["ari_between"] = agreement(*estimates).ari
        found |= _distributions(samples)
    if known is not None:
        found |= _against_classes(known, estimates, samples, notes)
    for name, tree, labels, sample in zip(_FITS, trees, draws, samples, strict=False):
        if len(sample) < labels.draws:
            notes.append(f"NMI, sizes and means of the {name} fit use {len(sample):,} draws of {labels.draws:,}.")
        if not tree.attrs.get("complete", True):
            notes.append(f"The {name} store is partial.")
    return xr.Dataset(found, {"fit": list(_FITS[: len(trees)])}, {"notes": notes})


def comparison_blocks(found: xr.Dataset, names: list[str]) -> list[Block]:
    each = {
        "clusters": "clusters in the best partition",
        "mean_clusters": "clusters in a draw, mean",
        "size_variation": "variation of cluster sizes, mean",
        "pair_nmi": "NMI with a draw of the second, mean",
        "log_predictive_density": "held-out log density, mean",
        **{key: f"{key.upper()} with the classes: best partition" for key in Agreement._fields},
        **{f"mean_{key}": f"{key.upper()} with the classes: draws, mean" for key in Agreement._fields},
    }
    between = {
        "co_clustering_difference": "co-clustering, mean absolute difference",
        "nmi_distance": "distance between the distributions of NMI",
        "size_variation_distance": "distance between those of the variation of sizes",
        "ari_between": "ARI of the two best partitions",
    }
    rows = [
        [text, *(number(float(values.mean())) for values in found[key])] for key, text in each.items() if key in found
    ]
    blocks: list[Block] = [*map(Paragraph, found.attrs["notes"]), Listing("Each fit", ["", *names], rows)]
    if rows := [[text, number(float(found[key]))] for key, text in between.items() if key in found]:
        blocks.append(Listing("Between them", ["", ""], rows, "Fits that agree have an ARI of 1, and 0 for the rest."))
    return blocks


def _require_same_rows(trees: list[xr.DataTree], draws: list[Labels]) -> None:
    mend = "Run both on the same table, with the same rows dropped."
    if draws[0].rows != draws[1].rows:
        raise InputError(f"One fit has {counted(draws[0].rows, 'row')}, and the other {draws[1].rows:,}. {mend}")
    if not all("observed_data" in tree.children for tree in trees):
        return
    names, others = (labels.row_names for labels in draws)
    if (names.dtype.kind == "i") == (others.dtype.kind == "i") and (differ := names != others).any():
        place = differ.argmax()
        raise InputError(f"One fit has the row {names[place]} where the other has {others[place]}. {mend}")
    first, second = (tree["observed_data"].dataset["data"] for tree in trees)
    # A column may have been rescaled or transformed, so only its order is evidence.
    for name in np.intersect1d(first["column"].values, second["column"].values)[:1]:
        order = np.argsort(first.sel(column=name).values)
        if (
            np.diff(second.sel(column=name).values[order])[np.diff(first.sel(column=name).values[order]) > 0] < 0
        ).any():
            message = f"The fits' columns {name!r} differ, but their rows are compared in order. {mend}"
            warnings.warn(message, RwfWarning, stacklevel=3)


def _sample(labels: Labels) -> Array:
    most = min(_MOST_DRAWS, max(_FEWEST_DRAWS, _MOST_LABELS // labels.rows))
    return np.concatenate(list(labels.batches(evenly_spaced(labels.draws, most))))


def _co_clustering_difference(draws: list[Labels], notes: list[str]) -> float:
    """Equation 4.24, a block of rows at a time."""
    rows = np.arange(draws[0].rows)
    if len(rows) > _MOST_ROWS:
        notes.append(f"The co-clustering difference is over a random {_MOST_ROWS:,} rows of {len(rows):,}.")
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))
    packed, total = [(row_bits(labels, rows, rows)[0], labels.draws) for labels in draws], 0.0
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
    return {
        "pair_nmi": (("fit", "pair"), nmi),
        "nmi_distance": _largest_gap(*nmi),
        "size_variation": (("fit", "draw"), padded),
        "size_variation_distance": _largest_gap(*variations),
    }


def _size_variation(draw: Array) -> float:
    sizes = np.sort(np.bincount(draw))
    return float(sizes.std() / sizes.mean())


def _largest_gap(values: list[float], others: list[float]) -> float:
    """Between two empirical distribution functions."""
    first, second = (np.searchsorted(np.sort(part), values + others, "right") / len(part) for part in (values, others))
    return float(np.abs(first - second).max())


def _densities(trees: list[xr.DataTree], held_out: Any, notes: list[str]) -> dict[str, Any]:
    """Over the rows that are whole. A fit with no density gets NaN, unless none has one."""
    tables, means, faults = {}, [], []
    for name, tree in zip(_FITS, trees, strict=False):
        columns = tuple(tree["observed_data"].dataset["column"].values) if "observed_data" in tree.children else ()
        if columns and columns not in tables:  # standard input can be read only once
            tables[columns] = new_table(tree, held_out)
        try:
            means.append(float(log_predictive_density(tree, tables.get(columns, held_out)).mean()))
        except InputError as fault:
            means.append(np.nan)
            faults.append(fault)
            notes.append(f"The {name} fit has no held-out density. {fault}")
    if len(faults) == len(trees):
        raise faults[0]
    notes += dict.fromkeys(f"Held-out rows: {note}" for table in tables.values() for note in table.notes)
    if len(set(map(frozenset, tables))) > 1:
        notes.append("The fits use different columns, so their densities are not comparable.")
    return {"log_predictive_density": ("fit", means)}


def _class_codes(trees: list[xr.DataTree], classes: Any, rows: int) -> Array:
    """One for each row of the fits: −1 where the class is not known."""
    tables = [table_of(tree) for tree in trees if "observed_data" in tree.children]
    if isinstance(classes, str):
        columns: dict[str, Array] = {}
        for table in reversed(tables):
            columns |= dict(zip(table.columns, table.values.T, strict=True))
            columns |= {name: cells[table.kept] for name, cells in table.aside.items()}
        if classes not in columns:
            raise unknown("column", classes, columns)
        values = columns[classes]
    else:
        values = np.asarray(classes, dtype=object)
        if tables and values.shape == tables[0].kept.shape:
            values = values[tables[0].kept]
        if values.shape != (rows,):
            raise InputError(f"The classes have the shape {values.shape}. Give one for each of the {rows:,} rows.")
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
