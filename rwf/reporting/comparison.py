"""What `rwf compare` prints."""

import numpy as np
import xarray as xr

from rwf.reporting.blocks import Block, Listing, Paragraph
from rwf.reporting.numbers import number
from rwf.summary.agreement import Agreement

_MOST_COLUMNS = 30
_OF_EACH = {
    "clusters": "clusters in the best partition",
    "mean_clusters": "clusters in a draw, mean",
    "size_variation": "variation of cluster sizes, mean",
    "pair_nmi": "NMI with a draw of the second, mean",
    "log_predictive_density": "held-out log density, mean",
    "benchmark_log_density": "the same under the second's model",
    **{key: f"{key.upper()} with the classes: best partition" for key in Agreement._fields},
    **{f"mean_{key}": f"{key.upper()} with the classes: draws, mean" for key in Agreement._fields},
    "mean_selected": "columns selected in a draw, mean",
    "squared_error": "squared error of a draw, mean",
    "held_out_squared_error": "the same on the held-out rows",
}
_BETWEEN = {
    "co_clustering_difference": "co-clustering, mean absolute difference",
    "nmi_distance": "distance between the distributions of NMI",
    "nmi_area": "half the area between them",
    "size_variation_distance": "distance between those of the variation of sizes",
    "size_variation_area": "half the area between them",
    "ari_between": "ARI of the two best partitions",
    "selection_difference": "selection probability, mean absolute difference",
    "mean_coefficient_area": "half the area between a coefficient's distributions, mean",
}


def comparison_blocks(found: xr.Dataset, names: list[str]) -> list[Block]:
    each = [(text, found[key]) for key, text in _OF_EACH.items() if key in found]
    rows = [[text, *(number(float(values.mean())) for values in fits)] for text, fits in each]
    blocks: list[Block] = [*map(Paragraph, found.attrs["notes"]), Listing("Each fit", ["", *names], rows)]
    if rows := [[text, number(float(found[key]))] for key, text in _BETWEEN.items() if key in found]:
        agreeing = "an ARI of 1, and 0 for the rest" if "ari_between" in found else "0 for both"
        blocks.append(Listing("Between them", ["", ""], rows, f"Fits that agree have {agreeing}."))
    return [*blocks, _coefficients(found)] if "coefficient_area" in found else blocks


def _coefficients(found: xr.Dataset) -> Listing:
    shown = found.isel(column=np.argsort(-found["coefficient_distance"].values, kind="stable")[:_MOST_COLUMNS])
    columns = [
        list(map(str, shown["column"].values)),
        *([f"{share:.1%}" for share in shares] for shares in shown["selection_probability"].values),
        *(list(map(number, values)) for values in (*shown["median"].values, shown["coefficient_area"].values)),
        [f"{distance:.2f}" for distance in shown["coefficient_distance"].values],
    ]
    header = ["column", "selected, first", "second", "median, first", "second", "half area", "distance"]
    caption = (
        "The distance is the largest difference between the two distribution functions, and the largest comes first."
    )
    if rest := found.sizes["column"] - shown.sizes["column"]:
        caption += f" `rwf compare --json` has the other {rest:,}."
    return Listing("Coefficients", header, list(zip(*columns, strict=True)), caption)
