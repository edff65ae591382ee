"""D(x, μ) = (x − μ)², the loss of k-means. Rigon, Herring and Dunson (2023), equation 6."""

from rwf.plugin import BregmanLoss


class SquaredEuclidean(BregmanLoss):
    """The squared distance to the centre."""

    name = "squared-euclidean"
    shift_invariant = True
    metric = True

    @staticmethod
    def phi(x: float) -> float:
        return x * x

    @staticmethod
    def gradient(x: float) -> float:
        return 2.0 * x

    def rate_shape(self) -> float:
        return 0.5
