"""Engines that regress a target on the columns, under the lasso's penalty."""

from rwf.engines.regression.lasso import OptimizedLasso, ResidualBootstrap, ReweightedLasso

ENGINES = (OptimizedLasso, ReweightedLasso, ResidualBootstrap)
