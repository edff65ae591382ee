"""The hooks through which rwf finds this plugin's parts."""

from rwf.plugin import Family, Loss, Method, Prior, hookimpl
from rwf_example.canberra import Canberra
from rwf_example.even_sizes import EvenSizes
from rwf_example.laplace import Laplace
from rwf_example.power import Power

__all__ = ["Canberra", "EvenSizes", "Laplace", "Power"]


@hookimpl
def rwf_losses() -> list[type[Loss]]:
    return [Power, Canberra]


@hookimpl
def rwf_priors() -> list[type[Prior]]:
    return [EvenSizes]


@hookimpl
def rwf_families() -> list[type[Family]]:
    return [Laplace]


@hookimpl
def rwf_methods() -> list[Method]:
    return [Method("even-power", "power", "even-sizes", "random-weighting", "Clusters of similar size, by a power")]
