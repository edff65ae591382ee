"""Kernels for CUDA devices: a block of threads makes a draw or runs a chain. `block` states the conventions.

This one source serves numba-cuda-mlir, numba-cuda and numba's simulator. MLIR cannot build a named tuple, so all
records come from the host, with a leading axis of blocks on whatever a block changes. It also loses shared
memory that a helper declares, so only kernels declare any. Its `len` of an array is the product of all dimensions, so
kernels use `.shape[0]`.
"""
