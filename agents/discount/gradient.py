"""The default learner of `learned-ftpl`: the exact policy gradient, from the rewards of all eight shadows.

The policy π is a softmax over the shadows. A shadow's logit is linear in how far it trails the best over each of the
four spans, plus its own bias. The cache takes the mean under π of the shadows' actions.

Every shadow's reward r is known after a window, so the gradient Σₐ rₐ ∇π(a) is exact, and nothing is spent on
exploring. A half-life's effect outlasts its window, so ∇π is a running mean over the latest windows.

A prior's actor proposes an action. The logits then start out centred on it, and the cache takes that action plus
however far the weights have moved π's mean.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agents.discount.network import SHAPES, Actor, propose
from baselines.steered_ftpl import Steered
from cache_gym.core.features.shadows import N_SHADOWS
from cache_gym.core.features.windows import PER_SPAN, PLACES, SPANS
from cache_gym.core.jit.compiled import as_helper, inlined, kernel
from cache_gym.core.structures.slots import SlotLog
from cache_gym.envs.discount.steering import Steering, close_window, serve_window, steer, window_is_over

WEIGHTS = "weights"  # their name in a prior
N_SPANS = len(SPANS)
N_WEIGHTS = N_SPANS + N_SHADOWS  # one for each span, then each shadow's bias

COLD_STEP = 0.3  # the length of the first steps, in logits
PRIOR_STEP = 0.03
_SETTLING = 10  # windows. The step then falls as 1/√windows,
_SETTLED = 3000  # and from here on stays, so that it can still follow a change
_DECAY = (
    0.001  # of the weights, for each unit of step, so that a long calm does not make π too sure to change
)
_CREDIT_WINDOWS = 10
_SCALE_WINDOWS = 100
_SPREAD = 0.17  # of a prior's logits round its half-life: 0.6 of the way from one shadow to the next
_NOISE_DOUBT = 2.0  # how far a prior's logits put the noisy shadow below its quiet twin

_NOISY = N_SHADOWS - 1
_MEMORY_ACTIONS = np.append(PLACES, 1.0)
_NOISE_ACTIONS = np.append(np.full(len(PLACES), -1.0), 1.0)
_STATUS = np.dtype([("step", "f8"), ("has_actor", "i8"), ("choices", "i8"), ("updates", "i8")])


class Learning(NamedTuple):
    """The learner's state.

    :param features: what each weight multiplies in each shadow's logit.
    :param slopes: the running mean of ∂π(shadow)/∂weight.
    :param mean_squares: of the gradient's length: for the spans' weights, and for the biases.
    """

    status: np.ndarray
    weights: np.ndarray
    features: np.ndarray
    slopes: np.ndarray
    mean_squares: np.ndarray
    gradient: np.ndarray
    logits: np.ndarray
    chances: np.ndarray
    actor: Actor

    @classmethod
    def start(cls, prior: Mapping[str, np.ndarray], step: float) -> "Learning":
        """Weights that the prior does not give are 0."""
        return cls(
            status=np.array([(step, SHAPES.keys() <= prior.keys(), 0, 0)], _STATUS),
            weights=prior.get(WEIGHTS, np.zeros(N_WEIGHTS)).astype(np.float64),
            features=np.hstack([np.zeros((N_SHADOWS, N_SPANS)), np.eye(N_SHADOWS)]),
            slopes=np.zeros((N_SHADOWS, N_WEIGHTS)),
            mean_squares=np.zeros(2),
            gradient=np.zeros(N_WEIGHTS),
            logits=np.zeros(N_SHADOWS),
            chances=np.zeros(N_SHADOWS),
            actor=Actor.of(prior),
        )


@inlined
def _mean(chances: np.ndarray, values: np.ndarray) -> float:
    total = 0.0
    for shadow in range(N_SHADOWS):
        total += chances[shadow] * values[shadow]
    return total


@inlined
def _mean_action(learning: Learning) -> tuple[float, float]:
    """Set π from the logits, and return its mean action."""
    highest = -np.inf
    for logit in learning.logits:
        highest = max(highest, logit)
    total = 0.0
    for shadow in range(N_SHADOWS):
        learning.chances[shadow] = math.exp(learning.logits[shadow] - highest)
        total += learning.chances[shadow]
    for shadow in range(N_SHADOWS):
        learning.chances[shadow] /= total
    return _mean(learning.chances, _MEMORY_ACTIONS), _mean(learning.chances, _NOISE_ACTIONS)


@inlined
def _start_logits(learning: Learning, observation: np.ndarray) -> tuple[float, float]:
    """Set the logits before the weights. Returns what to add to π's mean action."""
    if not learning.status[0].has_actor:
        for shadow in range(N_SHADOWS):
            learning.logits[shadow] = 0.0
        return 0.0, 0.0
    memory, noise = propose(learning.actor, observation)
    for shadow in range(N_SHADOWS):
        learning.logits[shadow] = -0.5 * ((_MEMORY_ACTIONS[shadow] - memory) / _SPREAD) ** 2
    learning.logits[_NOISY] -= _NOISE_DOUBT
    mean_memory, mean_noise = _mean_action(learning)
    return memory - mean_memory, noise - mean_noise


@kernel
def choose(learning: Learning, observation: np.ndarray) -> tuple[float, float]:
    """The next window's action."""
    status = learning.status[0]
    features = learning.features
    memory_offset, noise_offset = _start_logits(learning, observation)
    for shadow in range(N_SHADOWS):
        for span in range(N_SPANS):
            features[shadow, span] = observation[span * PER_SPAN + shadow]
        for weight in range(N_WEIGHTS):
            learning.logits[shadow] += learning.weights[weight] * features[shadow, weight]
    memory, noise = _mean_action(learning)

    status.choices += 1
    share = 1 / min(status.choices, _CREDIT_WINDOWS)
    for weight in range(N_WEIGHTS):
        mean_feature = _mean(learning.chances, features[:, weight])
        for shadow in range(N_SHADOWS):
            slope = learning.chances[shadow] * (features[shadow, weight] - mean_feature)
            learning.slopes[shadow, weight] += share * (slope - learning.slopes[shadow, weight])
    return memory + memory_offset, noise + noise_offset


@inlined
def _climb(learning: Learning, group: int, first: int, stop: int, step: float) -> None:
    """Move a group of weights along the gradient, divided by its running root mean square."""
    square = 0.0
    for weight in range(first, stop):
        square += learning.gradient[weight] ** 2
    share = 1 / min(learning.status[0].updates, _SCALE_WINDOWS)
    learning.mean_squares[group] += share * (square - learning.mean_squares[group])
    scale = math.sqrt(learning.mean_squares[group]) + 1e-9
    for weight in range(first, stop):
        learning.weights[weight] *= 1 - _DECAY * abs(step)
        learning.weights[weight] += step * learning.gradient[weight] / scale


@kernel
def learn(learning: Learning, shadow_rewards: np.ndarray) -> None:
    """One step up the gradient of the expected reward."""
    status = learning.status[0]
    status.updates += 1
    for weight in range(N_WEIGHTS):
        learning.gradient[weight] = _mean(learning.slopes[:, weight], shadow_rewards)
    step = status.step / math.sqrt(1 + min(status.updates, _SETTLED) / _SETTLING)
    _climb(learning, 0, 0, N_SPANS, step)
    _climb(learning, 1, N_SPANS, N_WEIGHTS, step)


_serve_window = as_helper(serve_window)


@kernel
def _play_windows(
    learning: Learning,
    settings: np.ndarray,
    steering: Steering,
    requests: np.ndarray,
    ends: np.ndarray,
    log: SlotLog,
    first: int,
) -> int:
    status = steering.status[0]
    while first < len(ends):
        done = _serve_window(steering, requests, ends, log, first)
        for step in range(first, done):
            settings[step, 0] = status.half_life
            settings[step, 1] = status.noise
        first = done
        if not window_is_over(steering.status):
            break
        close_window(steering)
        if status.sampled and learning.status[0].step:
            learn(learning, steering.shadow_rewards)
        memory, noise = choose(learning, steering.observation)
        steer(steering, memory, noise)
    return first


class GradientFTPL(Steered):
    """Discounted FTPL, steered by this learner.

    :param prior: the arrays to start from. With none, all weights start at 0.
    :param step: the length of the first updates. At 0 it does not learn.
    """

    def __init__(self, prior: Mapping[str, np.ndarray], step: float) -> None:
        self._prior = prior
        self._step = step
        self.learning = Learning.start(prior, step)

    def _begin(self, seed: int | None) -> None:
        self.learning = Learning.start(self._prior, self._step)
        steer(self._steering, *choose(self.learning, self._steering.observation))

    def _play(
        self, settings: np.ndarray, requests: np.ndarray, ends: np.ndarray, log: SlotLog, first: int
    ) -> int:
        return _play_windows(self.learning, settings, self._steering, requests, ends, log, first)

    def learned(self) -> dict[str, np.ndarray]:
        """The arrays of a prior that starts where the learner is now."""
        actor = {name: self._prior[name] for name in SHAPES if name in self._prior}
        return actor | {WEIGHTS: self.learning.weights.copy()}
