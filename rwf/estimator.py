"""rwf as a scikit-learn estimator."""

from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from rwf.api.running import run
from rwf.data import Table
from rwf.data.assembly import checked_weights
from rwf.data.objects import is_polars_frame, pandas_frame
from rwf.data.raw import position_names
from rwf.engines.config import build_config
from rwf.errors import InputError
from rwf.plugin import Array
from rwf.summary.answers import new_table, summarize
from rwf.summary.partition.estimate import check_options, known_estimate
from rwf.summary.partition.prediction import allocation_of


class Clusterer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """Clustering with uncertainty, by any method that draws partitions.

    The parameters are those of `rwf.run` and `rwf.summarize`, under scikit-learn's names where it has them:
    `n_clusters` for `clusters`, `random_state` for `seed` and `n_jobs` for `threads` (by default, every core).

    `fit` sets `labels_`, `uncertainty_`, `cluster_centers_` (where rows have columns) and `n_clusters_`, and keeps
    the draws as `fit_` and the whole summary as `summary_`. Under `method="mixture"`, `X` may be a frame with
    categories and missing cells; a row with no value at all gets the label −1.

    As a step of a pipeline it gives each row's probabilities, in the columns `clusterer0`, `clusterer1` and so on.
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

    def fit(self, X: Any, y: Any = None, row_weights: Any = None, *, sample_weight: Any = None) -> Self:
        """Every column of `X` is used, and `y` is not. `sample_weight` is another name for `row_weights`."""
        check_options(self.criterion)
        if self._config().prior.kind != "partition":
            raise InputError("A Clusterer needs a method that draws partitions. For any other, use rwf.run.")
        if row_weights is not None and sample_weight is not None:
            raise InputError("sample_weight is another name for row_weights. Give only one of them.")
        table = self._checked(X, reset=True)
        if self.n_clusters is not None and self.n_clusters > table.shape[0]:
            raise InputError(f"n_clusters={self.n_clusters} is more than n_samples={table.shape[0]}. Ask for fewer.")
        seeded = isinstance(self.random_state, int | np.integer)
        self.fit_ = run(
            table,
            method=self.method,
            loss=self.loss,
            prior=self.prior,
            engine=self.engine,
            clusters=self.n_clusters,
            columns=list(table) if isinstance(table, pd.DataFrame) else None,  # so that none is set aside
            standardize=self.standardize,
            row_weights=_weights(sample_weight) if row_weights is None else row_weights,
            draws=self.draws,
            chains=self.chains,
            seed=int(self.random_state if seeded else check_random_state(self.random_state).randint(2**31 - 1)),
            threads=None if self.n_jobs is None else effective_n_jobs(self.n_jobs),
        )
        self.summary_ = summarize(self.fit_, criterion=self.criterion)
        kept = self.fit_["input"].dataset["kept"].values
        self.labels_, self.uncertainty_ = np.full(len(kept), -1), np.ones(len(kept))
        self.labels_[kept], self.uncertainty_[kept] = self.summary_["labels"], self.summary_["uncertainty"]
        self.cluster_centers_ = self.summary_["center"].values if "center" in self.summary_ else None
        self.n_clusters_ = self.summary_.sizes["cluster"]
        return self

    def predict_proba(self, X: Any) -> Array:
        """(row, cluster), as `rwf.predict` gives them. A row with no value gets the clusters' shares of all rows."""
        return self._allocated(X)[0]

    def predict(self, X: Any) -> Array:
        """Each row's likeliest cluster; −1 for a row with no value."""
        shares, known = self._allocated(X)
        return np.where(known, shares.argmax(axis=1), -1)

    def transform(self, X: Any) -> Any:
        """`predict_proba`, as an array or as the kind of frame that `set_output` asks for."""
        return self.predict_proba(X)

    def score_samples(self, X: Any) -> Array:
        """Each row's log density; or under a loss that has none, less what it would add to the loss. NaN if empty."""
        check_is_fitted(self, "fit_")
        rows = self._checked(X, reset=False)
        scores = np.full(len(rows), np.nan)
        if not _is_blank(rows):
            table = new_table(self.fit_, rows)
            scores[table.kept] = self._scores(table)
        return scores

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean of `score_samples` over the rows that have a value."""
        check_is_fitted(self, "fit_")
        table = new_table(self.fit_, self._checked(X, reset=False))
        return float(np.average(self._scores(table), weights=checked_weights(_weights(sample_weight), table.kept)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        with suppress(InputError):  # tags are read before `fit`, which is where a bad parameter is to be reported
            needs, takes = self._config().loss.needs(), tags.input_tags
            takes.pairwise, takes.allow_nan, takes.categorical = needs.matrix, needs.gaps, needs.categories
        return tags

    @property
    def _n_features_out(self) -> int:
        return int(self.n_clusters_)

    def _scores(self, table: Table) -> Array:
        geometry = known_estimate(self.fit_, self.summary_).geometry
        assert geometry is not None
        x = geometry.model.see(table)
        try:
            return geometry.held_out_density(geometry.model, self.fit_, table)
        except InputError:  # the rows are good, so it is the loss that has no density
            return np.asarray(-geometry.rise(x)[:, :-1].min(axis=1))

    def _checked(self, X: Any, reset: bool) -> Any:
        """A frame stays as it is for a loss that takes categories. All else becomes numbers."""
        needs = self._config().loss.needs()
        X = pandas_frame(X) if is_polars_frame(X) else X
        if needs.categories and isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
            names = getattr(self, "feature_names_in_", position_names(X.shape[1]))
            return X.set_axis(list(names), axis=1).reset_index(drop=True)
        values = validate_data(
            self, X, dtype=np.float64, reset=reset, ensure_all_finite="allow-nan" if needs.gaps else True
        )
        return pd.DataFrame(values, columns=self.feature_names_in_) if hasattr(self, "feature_names_in_") else values

    def _allocated(self, X: Any) -> tuple[Array, Array]:
        """The probabilities, and which rows have a value."""
        check_is_fitted(self, "fit_")
        rows = self._checked(X, reset=False)
        shares = np.tile(np.bincount(self.summary_["labels"]) / self.summary_.sizes["row"], (len(rows), 1))
        if _is_blank(rows):
            return shares, np.zeros(len(rows), bool)
        table = new_table(self.fit_, rows)
        shares[table.kept] = allocation_of(known_estimate(self.fit_, self.summary_))(table).values
        return shares, table.kept

    def _config(self) -> Any:
        method = {} if self.method is None else {"method": self.method}
        return build_config({"loss": self.loss, "prior": self.prior, "engine": self.engine, "run": method})


def _is_blank(rows: Any) -> bool:
    """The reader refuses a table with nothing in it."""
    return bool(pd.DataFrame(rows).pipe(lambda cells: cells.isna() | cells.isin([""])).all(axis=None))


def _weights(sample_weight: Any) -> Array | None:
    """By position, as scikit-learn takes them."""
    if sample_weight is None:
        return None
    if (weights := np.asarray(sample_weight)).ndim != 1:
        raise InputError(f"sample_weight has shape {weights.shape}. Give one weight for each row.")
    return weights
