"""Studies: grids of runs that resume and scale out, their report, and the papers' experiments."""
