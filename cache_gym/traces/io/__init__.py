"""Reading, writing and downloading trace files."""
