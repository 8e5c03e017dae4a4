"""Between the model and the kernels: packing, memory, threads, and statuses turned into errors."""
