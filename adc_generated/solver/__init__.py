"""The written layer that runs the generated kernels. Nothing here is public."""
