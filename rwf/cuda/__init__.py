"""Draws and co-clustering counts on a CUDA device. Importing this imports none of the GPU packages."""

from rwf.cuda.device import current_device
from rwf.cuda.together import together_counts

__all__ = ["current_device", "together_counts"]
