"""The host's side of this family's CUDA kernels. Importing it imports none of the GPU packages."""
