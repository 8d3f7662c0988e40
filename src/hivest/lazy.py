"""Packages whose public names are imported on first use.

Numba, JAX and pandas take seconds to import, and neither help nor a report should wait for them.
"""

import sys
from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

from hivest.errors import refusal


def import_part(name: str) -> Any:
    """A module of hivest, or a refusal if it needs JAX and that is not installed."""
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if error.name not in ("jax", "jaxlib"):
            raise
        raise refusal(
            "install.no_jax",
            "the district model needs JAX, which is not installed. JAX runs on 64-bit Linux and "
            "Windows and on Macs with Apple's own processors; the other methods do not need it",
        ) from None


def export_lazily(package: str, homes: Mapping[str, str | None]) -> None:
    """``homes`` has the module of ``package`` that defines each name; None for a module."""

    class LazyPackage(ModuleType):
        def __getattr__(self, name: str) -> Any:
            if name not in homes:
                raise AttributeError(f"module '{package}' has no attribute '{name}'")
            module = import_part(f"{package}.{homes[name] or name}")
            return getattr(module, name) if homes[name] else module

        def __setattr__(self, name: str, value: Any) -> None:
            # Importing the module ``epp.fit`` would otherwise hide the function ``epp.fit``.
            if not (homes.get(name) and isinstance(value, ModuleType)):
                super().__setattr__(name, value)

        def __dir__(self) -> list[str]:
            return list(self.__all__)

    sys.modules[package].__class__ = LazyPackage
