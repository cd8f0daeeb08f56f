"""`Cache-v0` with a shortlist."""
