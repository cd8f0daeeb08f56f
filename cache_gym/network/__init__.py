"""Networks of users and caches: topologies, traffic, matching, and the best static configuration."""
