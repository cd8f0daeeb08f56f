"""Finding the C best files: of scores, of perturbed counts, and in hindsight."""

from cache_gym.moved import names_from

__getattr__ = names_from(__name__, "perturbed")
