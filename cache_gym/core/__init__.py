"""Compiled primitives. They know nothing of traces, policies or environments."""
