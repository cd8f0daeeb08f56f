"""learned-decay outside a simulation: one request at a time, with a restart half-way that changes nothing."""

import pickle

import numpy as np

from cache_gym import Policy, Problem, load_trace, make_policy


def serve(policy: Policy, requests: np.ndarray) -> list[bool]:
    """Whether each request was a hit."""
    hits = []
    for request in requests:
        hits.append(bool(policy.act()[request]))
        policy.observe(np.array([request]))
    return hits


morning, afternoon = np.split(load_trace("drift:length=6000").requests, 2)
policy = make_policy("learned-decay")
# The horizon only sets the scale of FTPL's noise: a rough guess will do, and the policy runs on past it.
policy.reset(Problem(n_files=100, capacity=10, horizon=6000), seed=0)
serve(policy, morning)

checkpoint = pickle.dumps(policy)  # for this version of cache-gym; policy.save_prior(path) lasts longer
undisturbed, resumed = serve(policy, afternoon), serve(pickle.loads(checkpoint), afternoon)
assert resumed == undisturbed
print(f"Hit ratio after resuming: {np.mean(resumed):.3f}, the same request for request")
