"""`Cache-v0` and `BipartiteCache-v0` with a shortlist."""
