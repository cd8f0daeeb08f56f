"""The best static configuration of a network, and the solvers that find it."""
