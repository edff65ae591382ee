"""The galaxy velocities of Ng (2022), where rich-get-richer joins two clusters of DP-means."""

from collections.abc import Iterator

import pandas as pd
from papers.outside import NOT_RUN, outside_table

import rwf


def figures() -> Iterator[tuple[str, str, str]]:
    for method, prior, theirs in (("dp-means", {}, "7"), ("dp-rich", {"size_reward": 1}, "6")):
        ours = NOT_RUN
        if table := outside_table("galaxies.csv"):
            engine = {"name": "optimize", "start": "cold", "restarts": 20}
            fit = rwf.run(pd.read_csv(table) / 1000, method=method, prior=prior | {"penalty": 5}, engine=engine, seed=1)
            ours = str(fit["posterior"]["n_clusters"].item())
        yield f"Clusters of {method} at a penalty of 5", theirs, ours
