"""All that measures a policy."""
