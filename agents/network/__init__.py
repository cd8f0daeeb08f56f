"""`learned-network`: one `learned-decay` learner for caches that divide the files among them."""
