"""Engines that partition the rows under a Bregman, scaled or pairwise loss."""

from rwf.engines.partition.gibbs import Gibbs
from rwf.engines.partition.optimizing import Optimize, RandomWeighting

ENGINES = (Optimize, RandomWeighting, Gibbs)
