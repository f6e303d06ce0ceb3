"""Replacing functions of Faiss's extension.

Faiss's Python functions and methods look these up on every call, so a hook also reaches the names
that were imported from faiss before the plugin was.
"""

import functools
import types
from collections.abc import Callable
from typing import Any, TypeVar

from faiss_vlq._faiss import loaded

Native = Callable[..., Any]
Replacement = TypeVar("Replacement", bound=Callable[..., Any])


def hook(*names: str, optional: bool = False) -> Callable[[Replacement], Replacement]:
    """Has Faiss call `replacement(native, *args)` in place of each named function.

    A later hook of the same name takes the place of an earlier one. An `optional` function is one
    that only some builds of Faiss have.
    """

    def install(replacement: Replacement) -> Replacement:
        for name in names:
            if optional and not hasattr(loaded.extension, name):
                continue
            setattr(loaded.extension, name, _around(getattr(loaded.extension, name), replacement))
        return replacement

    return install


def hook_getter(kind: type, name: str, replacement: Callable[..., Any]) -> None:
    """The same for reading an attribute of one of Faiss's classes."""
    field = getattr(kind, name)
    setattr(kind, name, property(_around(field.fget, replacement), field.fset, doc=field.__doc__))


def hook_function(function: Any, replacement: Callable[..., Any]) -> None:
    """The same for a Python function of Faiss's. Its body is replaced, so all its names follow."""
    if function.__code__ is _call_hook.__code__:
        native = function.__kwdefaults__["_hook"].args[0]
    else:
        native = types.FunctionType(
            function.__code__, function.__globals__, argdefs=function.__defaults__
        )
        native.__kwdefaults__ = function.__kwdefaults__
    function.__code__, function.__defaults__ = _call_hook.__code__, None
    function.__kwdefaults__ = {"_hook": functools.partial(replacement, native)}
    function.__wrapped__ = native


def _around(function: Native, replacement: Callable[..., Any]) -> Native:
    native = getattr(function, "__wrapped__", function)
    return functools.update_wrapper(functools.partial(replacement, native), native)


def _call_hook(*args: Any, _hook: Native, **named: Any) -> Any:
    return _hook(*args, **named)
