"""Engines that partition the rows under a Bregman, scaled or pairwise loss. Others may borrow the pilot."""

from rwf.engines.partition.context import RunContext
from rwf.engines.partition.gibbs import Gibbs
from rwf.engines.partition.optimizing import Optimize, RandomWeighting
from rwf.engines.partition.pilot import fit_pilot

__all__ = ["ENGINES", "RunContext", "fit_pilot"]

ENGINES = (Optimize, RandomWeighting, Gibbs)
