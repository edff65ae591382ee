"""A stream's summary in words, tables and pictures."""

from functools import partial

import xarray as xr

from rwf.errors import counted, listed
from rwf.reporting.blocks import Block, Detail, Listing, Paragraph, Picture
from rwf.reporting.numbers import number

_MOST_COLUMNS, _MOST_CHANGES = 8, 20


def blocks(fit: xr.DataTree, summary: xr.Dataset, detail: Detail) -> list[Block]:
    names, sizes = summary["column"].values, summary["size"].values
    used = summary.attrs["rows"] - summary.attrs["skipped"]
    skipped = f", and skipped {summary.attrs['skipped']:,} more" if summary.attrs["skipped"] else ""
    opening = f"The stream took {counted(used, 'row')} of {listed(names, _MOST_COLUMNS)}{skipped}."
    rows = [
        [str(cluster), f"{size:,}", f"{size / used:.1%}", *map(number, center[:_MOST_COLUMNS])]
        for cluster, size, center in zip(summary["cluster"].values, sizes, summary["centers"].values, strict=True)
    ]
    lost = f"Pruned clusters held the other {counted(used - sizes.sum(), 'row')}." if used > sizes.sum() else ""
    header = ["cluster", "rows", "share", *map(str, names[:_MOST_COLUMNS])]
    found: list[Block] = [Paragraph(opening), Listing(counted(len(sizes), "cluster"), header, rows, lost)]
    if summary.sizes["change"] and detail != "brief":
        latest = zip(
            *(summary[f"change_{part}"].values[-_MOST_CHANGES:] for part in ("row", "cluster", "into")), strict=True
        )
        rows = [
            [f"{row + 1:,}", str(old), f"merged into {into}" if into >= 0 else "pruned"] for row, old, into in latest
        ]
        found.append(Listing("Latest changes", ["after row", "cluster", ""], rows))
    if detail == "report":
        from rwf.plot.curves import sizes_of_stream

        found.append(Picture("Cluster sizes", partial(sizes_of_stream, summary), size=(7.0, 3.0)))
    return found
