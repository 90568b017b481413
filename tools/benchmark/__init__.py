"""Time the commands, the readers and the kernels."""
