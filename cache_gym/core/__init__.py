"""Compiled primitives: the eviction core, top-C choice, perturbed ranking, projection, best static cache."""
