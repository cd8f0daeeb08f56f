"""Traces: the `Trace` class, generators and statistics. `io` reads and writes their files."""
