"""Keeps released import paths working after a module has moved or a name has changed."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any


class _Forwarder(MetaPathFinder, Loader):
    def __init__(self, package: str, moved: Mapping[str, str]) -> None:
        self._package, self._moved = package, {f"{package}.{old}": new.split() for old, new in moved.items()}

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname not in self._moved:
            return None
        spec = PathFinder.find_spec(fullname, path)
        if spec is None or spec.origin is None:  # As a package, it can have moved modules of its own.
            return ModuleSpec(fullname, self, is_package=True)
        if not isinstance(spec.loader, SourceFileLoader):
            return spec
        spec.loader_state, spec.loader = spec.loader, self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        if module.__spec__ and module.__spec__.loader_state:  # The module still exists: run it as usual.
            module.__loader__ = module.__spec__.loader = module.__spec__.loader_state
            module.__spec__.loader.exec_module(module)
        vars(module)["__getattr__"] = lambda name: self._look_up(module, name)

    def _look_up(self, module: ModuleType, name: str) -> Any:
        entries = self._moved[module.__name__]
        wanted = dict(entry.split("=") for entry in entries if "=" in entry).get(name, name)
        if wanted in vars(module):
            return vars(module)[wanted]
        # `from package import submodule` asks here first, and must be left to the import system.
        if not name.startswith("__") and not PathFinder.find_spec(name, vars(module).get("__path__", [])):
            for home in (import_module(f"{self._package}.{entry}") for entry in entries if "=" not in entry):
                if wanted in vars(home):
                    return vars(home)[wanted]
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def forward_imports(package: str, moved: Mapping[str, str]) -> None:
    """`moved` gives each old module a list of words: the modules that now hold its names, and any `Old=New` names."""
    sys.meta_path.insert(0, _Forwarder(package, moved))
