"""What a plugin is written against: the base classes of losses and priors, presets, and the hook marker."""

from rwf.errors import InputError
from rwf.numerics.components import principal_axes
from rwf.plugin.base import Array, Context, Method, Pilot, hookimpl
from rwf.plugin.domain import Domain
from rwf.plugin.family import Column, ExponentialFamily, Family, Products, SettledStep, product
from rwf.plugin.gaps import Gaps
from rwf.plugin.likelihood import Block, Design, Form, LikelihoodLoss, Sample
from rwf.plugin.losses import BregmanLoss, CovariancePrior, Loss, PairwiseLoss, RegressionLoss, ScaledLoss
from rwf.plugin.lumpiness import heaping_step, lumpiness
from rwf.plugin.marginal import MarginalLoss
from rwf.plugin.metric import Metric, diagonal_by_default
from rwf.plugin.needs import Needs
from rwf.plugin.normal import NormalInverseWishart, NormalMean, as_diagonal, as_matrix
from rwf.plugin.priors import Abilities, PenalizedPrior, Prior, log_gamma
from rwf.plugin.proposer import PointCloud, Proposer
from rwf.plugin.weights import WeightScheme

__all__ = [
    "Abilities",
    "Array",
    "Block",
    "BregmanLoss",
    "Column",
    "Context",
    "CovariancePrior",
    "Design",
    "Domain",
    "ExponentialFamily",
    "Family",
    "Form",
    "Gaps",
    "InputError",
    "LikelihoodLoss",
    "Loss",
    "MarginalLoss",
    "Method",
    "Metric",
    "Needs",
    "NormalInverseWishart",
    "NormalMean",
    "PairwiseLoss",
    "PenalizedPrior",
    "Pilot",
    "PointCloud",
    "Prior",
    "Products",
    "Proposer",
    "RegressionLoss",
    "Sample",
    "ScaledLoss",
    "SettledStep",
    "WeightScheme",
    "as_diagonal",
    "as_matrix",
    "diagonal_by_default",
    "heaping_step",
    "hookimpl",
    "log_gamma",
    "lumpiness",
    "principal_axes",
    "product",
]
