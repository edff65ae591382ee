"""What a kernel's source may say to the compiler. Importing this does not import numba."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Array: TypeAlias = NDArray[Any]
as_index: Any = np.int64
as_flag: Any = np.bool_
"""These make a literal or a narrow number an ordinary one, so that the function that takes it compiles only once."""


@dataclass(frozen=True)
class Slot:
    """A global that stands for a function, module or constant to be named when the kernel is compiled."""

    name: str


def slot(name: str) -> Any:
    return Slot(name)


def inline(function: Function) -> Function:
    """Always compile this function into its callers."""
    function.__dict__["inline"] = True
    return function
