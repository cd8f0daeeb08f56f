"""A policy in a real program: `LiveCache`, and the decorator `cached`."""
