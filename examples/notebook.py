# %% [markdown]
# `compare` in a notebook. Editors run this file cell by cell, and show a cell's last value as a table.

# %%
import polars as pl

from cache_gym import compare

comparison = compare(["lru", "s3-fifo", "learned-decay"], "bursts", capacities=["1%", "5%"], seeds=3)
print(comparison)  # in a notebook, just: comparison

# %% Each row is also a dict, so any data frame takes them.
frame = pl.DataFrame([runs.row() for runs in comparison], infer_schema_length=None)
print(frame.pivot("capacity", index="policy", values="hit_ratio"))

# %% And each has a whole result for every seed.
curve = comparison[0].results[0].curve
print(curve.requests[-1], curve.hit_ratio[-1])
