"""Engines for mixtures, whose loss is a marginal likelihood."""

from rwf.engines.conjugate.gibbs import MixtureGibbs
from rwf.engines.conjugate.optimize import MixtureOptimize
from rwf.engines.conjugate.sequential import Sequential
from rwf.engines.conjugate.variational import Variational

ENGINES = (MixtureGibbs, MixtureOptimize, Sequential, Variational)
