"""Finite mixtures: a draw is a weighted EM fit, with labels sampled from its responsibilities."""

from rwf.engines.mixture.engines import MixtureOptimize, MixtureWeighting, starting_from

__all__ = ["ENGINES", "starting_from"]
ENGINES = (MixtureOptimize, MixtureWeighting)
