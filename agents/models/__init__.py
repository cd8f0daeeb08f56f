"""Storing, loading and replaying what has been trained: models and priors."""
