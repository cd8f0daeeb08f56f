"""Agents for `CacheEviction-v0` and the shortlist: their network, their training and their compiled replay."""
