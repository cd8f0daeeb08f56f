"""The benchmark suite: twelve public traces, each at two capacities, with reference scores."""
