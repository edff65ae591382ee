"""What `rwf select` shows."""

import xarray as xr

from rwf.errors import counted, listed
from rwf.reporting.blocks import Block, Listing, Paragraph
from rwf.reporting.numbers import numbers

SCORES = {"loss": "loss", "silhouette": "silhouette", "icl": "ICL"}


def selection_blocks(found: xr.Dataset) -> list[Block]:
    columns, counts = found.attrs["columns"], found["clusters"].values
    size = f"{counted(found.sizes['row'], 'row')} and {counted(len(columns), 'column')}"
    best = {text: found.attrs[f"best_by_{name}"] for name, text in SCORES.items() if f"best_by_{name}" in found.attrs}
    rows, spelled = [], [numbers(found[name].values) for name in SCORES]
    for place, count in enumerate(counts):
        favoured = " and ".join(text for text, chosen in best.items() if chosen == count)
        scores = (column[place] for column in spelled)
        rows.append([str(count), *scores, f"best {favoured}" if favoured else ""])
    caption = "A higher silhouette is better, and a lower ICL."
    if len(counts) > 1 and counts[-1] in best.values():
        caption += " A best score lies at the end of the range: try more with --clusters."
    return [
        *map(Paragraph, (f"Used {size}: {listed(columns, 8)}.", *found.attrs["notes"])),
        Listing(f"Best fits under the loss {found.attrs['loss_name']}", ["K", *SCORES.values(), ""], rows, caption),
    ]
