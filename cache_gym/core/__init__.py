"""Compiled primitives: top-C choice, perturbed ranking, projection, best static cache."""
