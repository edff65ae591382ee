"""The named presets."""

from rwf.plugin import Method

_NO_REWARD = {"name": "crp", "size_reward": 0.0}
_ADAPTIVE = {"name": "sequential", "choice": "sample", "adaptive": True}
_GREEDY = {"name": "sequential", "choice": "greedy", "adaptive": False}
# Clusters that share every row overlap more than those that take turns, so SVA must be slower to merge them.
_SOFT = {"name": "sequential", "choice": "soft", "adaptive": False, "merge": 0.75}
_EXACT = {"name": "optimize", "exact": True}

METHODS = [
    Method("sdp-rich", "mahalanobis", "crp", "random-weighting", "Finds K and the columns' scales; the default"),
    Method("sdp-means", "mahalanobis", _NO_REWARD, "random-weighting", "The same without rich-get-richer"),
    Method("dp-rich", "squared-euclidean", "crp", "random-weighting", "Finds K, for columns on one scale"),
    Method("dp-means", "squared-euclidean", _NO_REWARD, "random-weighting", "The same without rich-get-richer"),
    Method("k-means", "squared-euclidean", "uniform", "random-weighting", "Exactly K clusters"),
    Method("k-dissimilarities", "minkowski", "uniform", "gibbs", "Exactly K clusters, robust to heavy tails"),
    Method("k-binary", "bernoulli", "uniform", "gibbs", "Exactly K clusters of yes/no columns"),
    Method("dp-mixture", "gaussian", "crp", "gibbs", "The exact posterior of a Dirichlet process mixture"),
    Method("asugs", "gaussian", "crp", _ADAPTIVE, "One pass over the rows, sampling each one's cluster"),
    Method("sugs", "gaussian", "crp", _GREEDY, "One pass, taking each row's likeliest cluster"),
    Method("sva", "gaussian", "crp", _SOFT, "One pass, sharing each row among the clusters"),
    Method("modal-1d", "known-variance", "crp", _EXACT, "The exact best partition of one column"),
    Method("bp-means", "squared-euclidean", "ibp", "random-weighting", "Rows as sums of any number of features"),
    Method("k-features", "squared-euclidean", "beta-bernoulli", "random-weighting", "The same with at most K"),
    Method("lasso", "least-squares", "l1", "random-weighting", "Which columns predict --target"),
    Method("bayesian-lasso", "least-squares", "laplace", "gibbs", "The same, as an exact posterior"),
]
