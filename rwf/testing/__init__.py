"""The conformance suite. A plugin's author calls it from pytest:

    def test_conforms():
        rwf.testing.check_loss(Power(exponent=2.5))
        rwf.testing.check_prior(EvenSizes())
        rwf.testing.check_family(Laplace)

A check that fails raises `AssertionError`, with the plugin's name and the values that disagree.
"""

from rwf.testing.families import check_family
from rwf.testing.losses import check_loss
from rwf.testing.priors import check_prior
from rwf.testing.shapes import partition_loss

__all__ = ["check_family", "check_loss", "check_prior", "partition_loss"]
