"""Studies: grids of runs that resume and scale out, and the papers' experiments."""
