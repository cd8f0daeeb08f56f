"""`learned-prefetch`: `learned-decay`, and an online estimate of which followers are worth loading."""
