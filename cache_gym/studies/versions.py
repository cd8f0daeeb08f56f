"""Which code gave a result."""

import contextlib
import functools
import hashlib
import importlib.metadata
import platform

from cache_gym.policy.registry import registered
from cache_gym.studies.workers.policy_inputs import is_built_in, places_of
from cache_gym.version import __version__

_LIBRARIES = ("numpy", "numba", "scipy", "polars", "highspy", "torch", "stable-baselines3", "libcachesim")
_PRESENTATION = {"cli", "studies", "report"}


def code_version() -> str:
    """cache-gym's version, with a hash of the source and weights on disk that can change a result.

    The version alone stays the same while a checkout is pulled or edited.
    """
    points = [*registered("policy").values(), *registered("forecaster").values()]
    packages = {"cache_gym", *(point.module.partition(".")[0] for point in points if is_built_in(point))}
    files = {
        path.relative_to(folder.parent).parts: path
        for package in packages
        for folder in places_of(package)
        for path in (*folder.rglob("*.py"), *folder.rglob("*.npz"))
    }
    digest = hashlib.sha256()
    for parts, path in sorted(files.items()):
        if _PRESENTATION.isdisjoint(parts) and not path.name.startswith("."):
            # A checkout on Windows may have other line ends.
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"


@functools.cache
def library_versions() -> dict[str, str]:
    """The versions of cache-gym, Python and the libraries that a result can depend on, when first asked for."""
    versions = {"cache-gym": code_version(), "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
