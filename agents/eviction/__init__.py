"""Agents for `CacheEviction-v0`: their network, their training and their compiled replay."""
