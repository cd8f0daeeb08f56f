"""`learned-decay`: a cache that learns how each request's worth fades. Nothing here imports torch."""
