"""rwf as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from rwf.api.running import run
from rwf.engines.config import build_config
from rwf.engines.model import takes_matrix
from rwf.errors import InputError
from rwf.plugin import Array
from rwf.summary.answers import new_table, summarize
from rwf.summary.partition.estimate import check_options, known_estimate
from rwf.summary.partition.prediction import allocation_of


class Clusterer(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """Clustering with uncertainty, by any method that draws partitions.

    The parameters are those of `rwf.run` and `rwf.summarize`, under scikit-learn's names where it has them:
    `n_clusters` for `clusters`, `random_state` for `seed` and `n_jobs` for `threads` (by default, every core).

    `fit` sets `labels_`, `uncertainty_`, `cluster_centers_` (where rows have columns) and `n_clusters_`, and keeps
    the draws as `fit_` and the whole summary as `summary_`.
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        method: str | None = None,
        loss: Any = None,
        prior: Any = None,
        engine: Any = None,
        standardize: bool = False,
        draws: int = 1000,
        chains: int | None = None,
        criterion: str = "vi",
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.method = method
        self.loss = loss
        self.prior = prior
        self.engine = engine
        self.standardize = standardize
        self.draws = draws
        self.chains = chains
        self.criterion = criterion
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None, row_weights: Any = None) -> Self:
        """Every column of `X` is used, and `y` is not."""
        check_options(self.criterion)
        if self._config().prior.kind != "partition":
            raise InputError("A Clusterer needs a method that draws partitions. For any other, use rwf.run.")
        values = validate_data(self, X, dtype=np.float64)
        if self.n_clusters is not None and self.n_clusters > len(values):
            raise InputError(f"n_clusters={self.n_clusters} is more than n_samples={len(values)}. Ask for fewer.")
        names = list(getattr(self, "feature_names_in_", ())) or None
        seeded = isinstance(self.random_state, int | np.integer)
        self.fit_ = run(
            values if names is None else pd.DataFrame(values, columns=names),
            method=self.method,
            loss=self.loss,
            prior=self.prior,
            engine=self.engine,
            clusters=self.n_clusters,
            columns=names,  # so that none is set aside as an identifier
            standardize=self.standardize,
            row_weights=row_weights,
            draws=self.draws,
            chains=self.chains,
            seed=int(self.random_state if seeded else check_random_state(self.random_state).randint(2**31 - 1)),
            threads=None if self.n_jobs is None else effective_n_jobs(self.n_jobs),
        )
        self.summary_ = summarize(self.fit_, criterion=self.criterion)
        self.labels_, self.uncertainty_ = self.summary_["labels"].values, self.summary_["uncertainty"].values
        self.cluster_centers_ = self.summary_["center"].values if "center" in self.summary_ else None
        self.n_clusters_ = self.summary_.sizes["cluster"]
        return self

    def predict_proba(self, X: Any) -> Array:
        """(row, cluster), as `rwf.predict` gives them."""
        check_is_fitted(self)
        table = new_table(self.fit_, validate_data(self, X, dtype=np.float64, reset=False))
        return allocation_of(known_estimate(self.fit_, self.summary_))(table).values

    def predict(self, X: Any) -> Array:
        likeliest: Array = self.predict_proba(X).argmax(axis=1)
        return likeliest

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        try:
            tags.input_tags.pairwise = takes_matrix(self._config().loss)
        except InputError:  # tags are read before `fit`, which is where a bad parameter is to be reported
            tags.input_tags.pairwise = False
        return tags

    def _config(self) -> Any:
        method = {} if self.method is None else {"method": self.method}
        return build_config({"loss": self.loss, "prior": self.prior, "engine": self.engine, "run": method})
