"""Measuring policies: `replay`, `compare` and their results."""
