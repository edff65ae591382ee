"""What a fit keeps of its search."""

import json

import numpy as np
import xarray as xr

from rwf.mixture.fitted import labels_under
from rwf.mixture.rows import Rows
from rwf.mixture.selection.choice import Support, leader
from rwf.mixture.selection.search import Search


def search_group(search: Search, found: Support) -> xr.Dataset:
    """The support for each number of clusters, with the labels of the best fit there."""
    counts = sorted(found.support)
    fits = [leader(search.fits_at(count)) for count in counts]
    labels = labels_under(fits, Rows(search.table.x))
    variables = {
        "support": ("n_clusters", [found.support[count] for count in counts]),
        "agreement": ("n_clusters", [found.agreement[count] for count in counts]),
        "best_form": ("n_clusters", np.array([fit.form.name for fit in fits], object)),
        "best_labels": (("n_clusters", "row"), labels),
    }
    attributes = {"chosen": found.chosen, "evidence": found.evidence(len(search.rows)), "runners_up": found.runners_up}
    return xr.Dataset(
        variables, {"n_clusters": counts}, attributes | {"families": json.dumps(search.design.treatments)}
    )
