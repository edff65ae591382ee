"""Engines for conjugate mixtures, whose loss is a marginal likelihood."""

from rwf.engines.conjugate.gibbs import ConjugateGibbs
from rwf.engines.conjugate.optimize import ConjugateOptimize
from rwf.engines.conjugate.sequential import Sequential
from rwf.engines.conjugate.variational import Variational

ENGINES = (ConjugateGibbs, ConjugateOptimize, Sequential, Variational)
