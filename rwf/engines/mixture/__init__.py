"""Engines for mixtures, whose loss is a marginal likelihood."""

from rwf.engines.mixture.gibbs import MixtureGibbs
from rwf.engines.mixture.optimize import MixtureOptimize
from rwf.engines.mixture.sequential import Sequential
from rwf.engines.mixture.variational import Variational

ENGINES = (MixtureGibbs, MixtureOptimize, Sequential, Variational)
