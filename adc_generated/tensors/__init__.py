"""What kernels are written in, and where a tensor's parts live: threads, ranks, scratch files."""
