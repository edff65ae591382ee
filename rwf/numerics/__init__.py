"""The one k-means, principal components, and comparison of partitions. Arrays in, arrays out.

Importing scikit-learn takes longer than clustering a small table, so nothing here does.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
