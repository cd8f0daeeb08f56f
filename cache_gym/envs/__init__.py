"""A folder for each environment, and one for what they share. Importing `cache_gym` registers their ids."""
