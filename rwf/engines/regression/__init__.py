"""Engines that regress a target on the columns, under the lasso's penalty or prior."""

from rwf.engines.regression.gibbs import BayesianLasso
from rwf.engines.regression.lasso import OptimizedLasso, ResidualBootstrap, ReweightedLasso

ENGINES = (OptimizedLasso, ReweightedLasso, ResidualBootstrap, BayesianLasso)
