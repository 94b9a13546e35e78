"""What PyTorch, the kernels and the baselines agree on, in NumPy."""
