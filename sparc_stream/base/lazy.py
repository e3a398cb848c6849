"""Public names that are imported when first used, so that a program loads only what it needs."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def exports(
    package: str, modules: Mapping[str, list[str]], subpackages: tuple[str, ...] = ()
) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """Return `__all__`, `__getattr__` and `__dir__` for a package.

    `modules` maps each of the package's modules to the public names that it defines. The `subpackages`
    become attributes too, but are left out of `__all__`.
    """
    module_of = {name: module for module, names in modules.items() for name in names}
    namespace = vars(sys.modules[package])

    def get_attribute(name: str) -> Any:
        if name in subpackages:
            return import_module(f"{package}.{name}")
        if name not in module_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(import_module(f"{package}.{module_of[name]}"), name)
        namespace[name] = value  # Python then finds the name without calling this function again
        return value

    def list_attributes() -> list[str]:
        return sorted({*namespace, *module_of, *subpackages})

    return sorted(module_of), get_attribute, list_attributes
