"""The environments. Importing `cache_gym` registers their ids."""
