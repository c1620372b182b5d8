"""Where and how kernels run: devices, clusters, batches and progress."""
