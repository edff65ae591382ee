"""dissimilarity(a, b) = Σ |a − b| / (|a| + |b|). Lance and Williams (1966)."""

from rwf.plugin import Array, PairwiseLoss


class Canberra(PairwiseLoss):
    """Relative differences, so that a column of small values counts as much as one of large values."""

    name = "canberra"

    @staticmethod
    def dissimilarity(a: Array, b: Array) -> float:
        total = 0.0
        for column in range(len(a)):
            size = abs(a[column]) + abs(b[column])
            if size > 0.0:
                total += abs(a[column] - b[column]) / size
        return total
