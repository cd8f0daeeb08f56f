"""The files and source code that a policy's spec names: what a run's key must cover, and a worker be sent."""

import ast
import functools
import hashlib
import importlib.abc
import importlib.util
import os
import re
import site
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.metadata import EntryPoint
from pathlib import Path, PureWindowsPath
from types import CodeType
from typing import Any

from cache_gym.errors import CacheGymError
from cache_gym.policy.registry import registered
from cache_gym.specs import parse_spec, parse_value, split_outside_brackets
from cache_gym.studies.sources import locate

_FILE_OPTIONS = ("path", "prior", "file", "agent")

Sources = dict[str, tuple[str, bytes]]
"""The path and content of each module, by its name."""


@dataclass
class PolicyInputs:
    """A spec with all that it draws on.

    :param files: the path and content of each file, by the option value that names it.
    :param modules: the user's own modules, with those of the user's that they import.
    :param installed: a hash of the source of each installed package that is named or gives a plug-in.
    """

    spec: str
    files: dict[str, tuple[str, bytes]] = field(default_factory=dict)
    modules: Sources = field(default_factory=dict)
    installed: dict[str, str] = field(default_factory=dict)

    @functools.cached_property
    def digest(self) -> str:
        """A hash of the spec and the contents, wherever they lie."""
        return _hash([self.spec, _hash_contents(self.files), _hash_contents(self.modules), self.installed])

    def unpack(self, folder: Path) -> dict[str, str]:
        """Write the files into `folder`. Returns what to write in the spec in place of each name."""
        places = {}
        for position, (value, (origin, content)) in enumerate(self.files.items()):
            # The sweep may run on another system; a Windows path is split at either slash.
            path = folder / str(position) / PureWindowsPath(origin).name
            path.parent.mkdir()
            path.write_bytes(content)
            places[value] = f"[{path}]"
        return places

    def spec_with(self, places: dict[str, str]) -> str:
        """The spec, with the files' names replaced."""
        if not places:
            return self.spec
        names = "|".join(map(re.escape, places))
        pattern = rf"=\s*(?:\[({names})\]|({names}))(?=\s*(?:[,+\]]|$))"
        return re.sub(pattern, lambda match: f"={places[match[1] or match[2]]}", self.spec)

    def spec_here(self) -> str:
        """The spec, with the paths at which its files were found."""
        return self.spec_with({value: f"[{path}]" for value, (path, _) in self.files.items()})

    def import_here(self) -> None:
        """In a worker: make `import` give exactly the source that was hashed, or refuse."""
        for package, digest in self.installed.items():
            if _first_seen(package) != digest:
                raise CacheGymError(
                    f"The worker's copy of {package!r} is missing or differs from the sweep's. "
                    "Install the same version on every worker, and restart them."
                )
        _finder.serve(self.modules)


@functools.cache
def _first_seen(package: str) -> str:
    """The hash of a package when this process first needed it, and so of what it has imported."""
    return _hash_contents(_sources_of(package))


def inputs_of(spec: str, folder: Path) -> PolicyInputs:
    """Read what `spec` names, also in the specs that its options hold. Relative paths start at `folder`."""
    inputs = PolicyInputs(spec)
    for option, text in _mentions("", spec):
        if option and (path := _file_named(option, text, folder)) is not None:
            inputs.files[text] = str(path), path.read_bytes()
        elif (module := _module_named(text)) is not None:
            _add_package(inputs, module.partition(".")[0], named=True)
    return inputs


def _mentions(option: str, text: str) -> Iterator[tuple[str, str]]:
    """A spec, and every piece of text in it that could be a file or another spec, each with its option."""
    yield option, text
    parts = split_outside_brackets(text, "+") if option else [text]
    if len(parts) > 1:
        values = {(option, parse_value(part)) for part in parts}
    else:
        try:
            values = set(parse_spec(text)[1].items())
        except CacheGymError:
            return
    for name, value in sorted(values, key=str):
        if isinstance(value, str):
            yield from _mentions(name, value)


def _file_named(option: str, text: str, folder: Path) -> Path | None:
    if option in _FILE_OPTIONS or any(mark in text for mark in "./\\"):
        # Stable-Baselines3 adds ".zip" to a model's name.
        for name in (text, f"{text}.zip"):
            if os.path.isfile(path := locate(name, folder)):  # noqa: PTH113 (False for any bad name)
                return path
    return None


def is_built_in(point: EntryPoint) -> bool:
    """Whether cache-gym itself provides a plug-in."""
    return point.dist is not None and point.dist.name == "cache-gym"


def _module_named(text: str) -> str | None:
    """The module of `module:Class`, or of another distribution's plug-in. The version covers our own."""
    try:
        name = parse_spec(text)[0]
    except CacheGymError:
        return None
    for kind in ("policy", "forecaster"):
        if (point := registered(kind).get(name)) is not None:
            return None if is_built_in(point) else point.module
    return name.partition(":")[0] if ":" in name else None


def _add_package(inputs: PolicyInputs, package: str, named: bool) -> None:
    if package in inputs.installed or any(name.partition(".")[0] == package for name in inputs.modules):
        return
    if package == "__main__":
        raise CacheGymError("Workers cannot import a class from __main__. Move it to a module of its own.")
    if not _is_users_own(package):
        if named:
            inputs.installed[package] = _hash_contents(_sources_of(package))
        return
    sources = _sources_of(package)
    inputs.modules |= sources
    for _, content in sources.values():
        for imported in _imports(content):
            _add_package(inputs, imported, named=False)


def places_of(package: str) -> list[Path]:
    """A top-level module's file, or a package's folders. Nothing is imported."""
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        return []
    places = spec.submodule_search_locations or ([spec.origin] if spec.has_location and spec.origin else [])
    return [Path(place) for place in places]


def _is_users_own(package: str) -> bool:
    points = [*registered("policy").values(), *registered("forecaster").values()]
    if package in {"cache_gym", *sys.stdlib_module_names, *(p.module.partition(".")[0] for p in points)}:
        return False
    libraries = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib")]
    return not any(place.is_relative_to(library) for place in places_of(package) for library in libraries)


def _sources_of(package: str) -> Sources:
    found: Sources = {}
    for place in places_of(package):
        if place.is_file():
            paths = {package: place} if place.suffix == ".py" else {}
        else:
            paths = {
                ".".join((package, *path.relative_to(place).with_suffix("").parts)).removesuffix(
                    ".__init__"
                ): path
                for path in sorted(place.rglob("*.py"))
                if all(part.isidentifier() for part in path.relative_to(place).with_suffix("").parts)
            }
        found |= {name: (str(path), path.read_bytes()) for name, path in paths.items()}
    return found


def _imports(content: bytes) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(content)))
    except (SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    return {name.partition(".")[0] for name in names} - {"__main__"}


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _hash_contents(contents: Sources) -> str:
    return _hash(sorted((name, hashlib.sha256(data).hexdigest()) for name, (_, data) in contents.items()))


class _Loader(SourceFileLoader):
    """Runs given source under its original path, so that data beside it is found where the disk is shared."""

    def __init__(self, name: str, path: str, content: bytes) -> None:
        super().__init__(name, path)
        self._content = content

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._content, self.path, "exec", dont_inherit=True)


class _Finder(importlib.abc.MetaPathFinder):
    """Imports the modules that a worker was sent, ahead of any on its disk."""

    def __init__(self) -> None:
        self._sources: Sources = {}

    def serve(self, sources: Sources) -> None:
        """Serve `sources` from now on. If any differs from what was served, all are imported afresh."""
        if sources.items() <= self._sources.items():
            return
        packages = {name.partition(".")[0] for name in (*sources, *self._sources)}
        for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
            del sys.modules[name]
        self._sources = sources
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname in self._sources:
            origin, content = self._sources[fullname]
            return importlib.util.spec_from_file_location(
                fullname, origin, loader=_Loader(fullname, origin, content)
            )
        if any(name.startswith(f"{fullname}.") for name in self._sources):
            return ModuleSpec(fullname, None, is_package=True)
        return None


_finder = _Finder()
