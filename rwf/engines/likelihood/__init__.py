"""Finite mixtures: a draw is a weighted EM fit, with labels sampled from its responsibilities."""

from rwf.engines.likelihood.engines import Optimize, RandomWeighting, starting_from

__all__ = ["ENGINES", "starting_from"]
ENGINES = (Optimize, RandomWeighting)
