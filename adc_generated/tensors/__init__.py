"""What kernels are written in, and where a tensor's parts live: on ranks, in scratch files."""
