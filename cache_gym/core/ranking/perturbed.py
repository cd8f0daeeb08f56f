"""The exact top C of perturbed, discounted counts, with no O(N) work per request."""

import numpy as np

from cache_gym.core.jit.compiled import kernel
from cache_gym.core.ranking.kernel import OUTSIDE, STATE, Tables, rank_steps
from cache_gym.core.ranking.top import top_files
from cache_gym.core.ranking.tournament import FILE, FIXED, NODE, RISING
from cache_gym.core.structures.slots import SlotLog

NO_NOISES = np.empty((0, 0))


class Ranking:
    """Follows requests, and logs the swaps that keep the top C of c + η·γ cached.

    At slot t, c ← d·c and the requested file gains t − d(t−1). Ties go to files already cached, then to
    the lower number.

    :param noise: γ, one value a file.
    :param rate: η; with `anytime`, η for slot t is `rate`·√t.
    :param discount: d.
    :param wait: the cache stays as it is up to this slot.
    :param redraws: whether `advance` will be given new noise for each step.
    """

    def __init__(
        self,
        noise: np.ndarray,
        capacity: int,
        rate: float,
        discount: float = 1.0,
        *,
        anytime: bool = False,
        wait: float = 0.0,
        redraws: bool = False,
    ) -> None:
        n_files = len(noise)
        shifted = noise - noise.min() if rate else np.zeros(n_files)
        self.initial = top_files(shifted, capacity)
        # Pages that are never touched cost nothing, so the candidates get room for the whole catalogue.
        self.tables = Tables(
            np.zeros(1, STATE),
            np.zeros(n_files, FILE),
            np.zeros(2 * capacity, NODE),
            np.zeros(4 * n_files + 16, NODE),
            np.zeros(n_files + 1, np.int32),
            np.zeros(2 * n_files + 16, np.int64),
        )
        self.tables.files["noise"] = shifted
        self.tables.files["place"] = OUTSIDE
        self.tables.files["place"][self.initial] = np.arange(capacity)
        self.tables.cached["winner"][capacity:] = self.initial
        state = self.tables.state[0]
        # Below 1e-100 a discount already forgets everything at once, and one slot would skip a power of the base.
        state["discount"] = max(discount, 1e-100)
        state["rate"] = rate
        state["wait"] = wait
        state["scale"], state["weight"], state["least_share"] = 1.0, rate, 1.0
        state["cut_noise"] = shifted[self.initial].min()
        state["anytime"] = anytime
        state["prunes"] = discount <= 1 and not redraws
        state["redraws"] = redraws
        weight_moves = rate > 0 and (anytime or discount != 1) and not redraws
        state["direction"] = RISING if weight_moves else FIXED

    def advance(self, requests: np.ndarray, ends: np.ndarray, noises: np.ndarray = NO_NOISES) -> SlotLog:
        """Serve steps that end at `ends`. With `redraws`, row s of `noises` is γ after step s."""
        log = SlotLog.blank(len(requests) + len(self.initial), np.empty(len(ends), np.int64))
        done = rank_steps(*self.tables, requests, ends, noises, *log, 0)
        while done < len(ends):
            log = log.doubled()
            done = rank_steps(*self.tables, requests, ends, noises, *log, done)
        return log


@kernel
def steer_ranking(states: np.ndarray, discount: float, rate: float, least_rate: float) -> None:
    """Change d ≤ 1 and η > 0 from now on. η must never again be set below `least_rate`.

    Counts are rescaled so that a past request keeps its weight beside the next one. Otherwise a longer
    memory would inherit the huge counts of a shorter one, and hold on to its files.
    """
    state = states[0]
    gain = 1 + (1 - discount) * state.time
    state.scale *= (1 + (1 - state.discount) * state.time) / gain
    state.discount = discount
    state.rate = rate
    state.direction = RISING
    # A later gain can be 1 + t times this one; 2^32 stands in for the latest t.
    state.least_share = least_rate / rate / 2.0**32
