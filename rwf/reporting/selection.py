"""What `rwf select` shows."""

import xarray as xr

from rwf.errors import counted, listed
from rwf.reporting.blocks import Block, Listing, Paragraph
from rwf.reporting.numbers import numbers

TITLES = {"loss": "loss", "silhouette": "silhouette", "icl": "ICL", "support": "support", "agreement": "agreement"}


def selection_blocks(found: xr.Dataset) -> list[Block]:
    columns, counts = found.attrs["columns"], found["clusters"].values
    size = f"{counted(found.sizes['row'], 'row')} and {counted(len(columns), 'column')}"
    best = {text: found.attrs[f"best_by_{name}"] for name, text in TITLES.items() if f"best_by_{name}" in found.attrs}
    titles = {name: text for name, text in TITLES.items() if name in found}
    rows, spelled = [], [numbers(found[name].values) for name in titles]
    for place, count in enumerate(counts):
        favoured = " and ".join(text for text, chosen in best.items() if chosen == count)
        scores = (column[place] for column in spelled)
        rows.append([str(count), *scores, f"best {favoured}" if favoured else ""])
    caption = "A higher silhouette is better, and a lower ICL."
    if "support" in found:
        caption = "Support is high where the fit is good and different forms of model agree on the clusters."
    elif len(counts) > 1 and counts[-1] in best.values():
        caption += " A best score lies at the end of the range: try more with --clusters."
    return [
        *map(Paragraph, (f"Used {size}: {listed(columns, 8)}.", *found.attrs["notes"])),
        Listing(f"Best fits under the loss {found.attrs['loss_name']}", ["K", *titles.values(), ""], rows, caption),
    ]
