"""Traces: the `Trace` class, generators, and one reader per file format."""
