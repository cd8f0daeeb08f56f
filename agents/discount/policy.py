"""`learned-ftpl`."""

import os

from agents.archives import SHIPPED
from agents.discount.prior import save_prior
from baselines.ftpl import FTPL
from baselines.iawm import IAWM
from baselines.steered_ftpl import Controller, SteeredFTPL
from cache_gym import checks
from cache_gym.errors import CacheGymError
from cache_gym.policy.history import Timeline


class LearnedFTPL(IAWM):
    """FTPL whose discount and noise an RL agent learns as it runs, guarded by plain FTPL under IAWM.

    This is the design that Mäkelä (2022, section 6) proposes. The agent is PPO on `CacheDiscount-v0`; it
    updates during the one pass, from past requests only.

    Guarantee: plain FTPL's bound plus IAWM's for two experts, whatever the agent does.
    Cost: two FTPL caches, eight small shadow caches, and one network call a window.

    :param prior: `"shipped"`, a file from `cache-gym train discount`, or None to start cold.
    :param online: whether the agent keeps learning.
    :param controller: takes the agent's place, for experiments.
    """

    def __init__(
        self,
        prior: str | os.PathLike[str] | None = SHIPPED,
        online: bool = True,
        *,
        controller: Controller | None = None,
    ) -> None:
        from agents.discount.learner import Learner

        if controller is not None and not isinstance(controller, Controller):
            raise CacheGymError(f"controller must be an object with reset and choose, not {controller!r}.")
        source = None if prior is None or prior == "none" else str(prior)
        self.controller = controller or Learner(source, checks.flag("online", online))
        self._steered = SteeredFTPL(self.controller)
        super().__init__([FTPL(), self._steered])
        self.names = ["plain FTPL", "learner"]

    def report(self) -> dict[str, float | Timeline]:
        """The experts' `weights` and `leader`, and the learner's `choices`, over time."""
        return super().report() | self._steered.report()

    def save_prior(self, path: str | os.PathLike[str]) -> None:
        """Save what the agent has learned so far, for use as `prior=`."""
        from agents.discount.learner import Learner, weights_of

        if not isinstance(self.controller, Learner):
            raise CacheGymError("This policy has a controller of your own, so it has no weights to save.")
        save_prior(weights_of(self.controller.model), path)
