"""Data structures in arrays, from which kernels are built: heaps, queues, slots and logs of writes."""
