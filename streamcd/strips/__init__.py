"""Batch methods: a registered pair of arrays in, a change map out."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcd.errors import InputError
from streamcd.strips.result import ChangeMap

if TYPE_CHECKING:
    from streamcd.strips.bands import select_bands

__all__ = ["ChangeMap", "run_method", "select_bands"]


@dataclass(frozen=True)
class Method:
    """Where a method lives. It is imported when it is first used."""

    module: str
    function: str
    finds_kinds: bool = False  # numbers its classes anew on every strip
    supervised: bool = False  # needs `labels`, so it cannot run in flight

    def load(self) -> Callable[..., ChangeMap]:
        return getattr(import_module(f"streamcd.strips.{self.module}"), self.function)


METHODS = {
    "context": Method("binary", "context"),
    "em": Method("binary", "em"),
    "fcm": Method("binary", "fcm"),
    "irmad": Method("binary", "irmad"),
    "pca-kmeans": Method("pca_kmeans", "pca_kmeans"),
    "c2va": Method("c2va", "c2va", finds_kinds=True),
    "s2cva": Method("s2cva", "s2cva", finds_kinds=True),
    "hscva": Method("hscva", "hscva", finds_kinds=True),
    "msu": Method("msu", "msu", finds_kinds=True),
    "svm": Method("supervised", "svm", supervised=True),
    "forest": Method("supervised", "forest", supervised=True),
}
DEFAULT_METHOD = "context"


def run_method(name: str, before: np.ndarray, after: np.ndarray, *, seed: int = 0, **options: Any) -> ChangeMap:
    """Run one of `METHODS` on two arrays of (lines, samples, bands), with NaN for no-data.

    `options` are the method's own, and those that all share: `normalise`, `bands`, `threshold`, `mask` and
    `expand`, which `streamcd.strips.pair.PairOptions` describes.
    """
    check_options(name, options)
    return METHODS[name].load()(before, after, seed=seed, **options)


def check_options(name: str, options: dict[str, Any]) -> None:
    """Refuse an unknown method, or an option that it does not take."""
    from streamcd.strips.pair import PairOptions

    if name not in METHODS:
        raise InputError(f"There is no method '{name}'. Choose one of {', '.join(METHODS)}.")
    for option in options.keys() - _own_options(name) - PairOptions.__annotations__.keys():
        takers = [other for other in METHODS if option in _own_options(other)]
        remedy = f"It belongs to {' and '.join(takers)}." if takers else "Leave it out."
        raise InputError(f"The method {name} has no option '{option}'. {remedy}")


def __getattr__(name: str) -> Any:
    if name == "select_bands":  # loaded late, like the methods
        return import_module("streamcd.strips.bands").select_bands
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _own_options(name: str) -> set[str]:
    parameters = inspect.signature(METHODS[name].load()).parameters.values()
    return {parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY}
