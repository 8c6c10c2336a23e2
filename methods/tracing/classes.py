"""Copies of the user's own classes, so that a function may build objects from stand-ins."""

import abc
import collections
import functools
import types
from collections.abc import Callable
from typing import Any

_OF_THE_TYPE = (
    "__dict__",
    "__weakref__",
    "__slots__",
    "__dataclass_fields__",
    "__dataclass_params__",
    "_abc_impl",
    "__abstractmethods__",
    "__annotations__",
    "__orig_bases__",
)
_ORIGINAL = "__copied_from__"
_HEAP_TYPE = 1 << 9
_COMPILED = (types.WrapperDescriptorType, types.MethodDescriptorType, types.BuiltinFunctionType)


def blank_copy(kind: Any, copy: Callable[[Any], Any]) -> type | None:
    """Return it without its members, which may refer to it; or None unless it and its bases are plain Python."""
    is_compiled = not kind.__flags__ & _HEAP_TYPE or any(isinstance(own, _COMPILED) for own in vars(kind).values())
    if tuple in kind.__bases__ and hasattr(kind, "_fields"):
        bases = [collections.namedtuple(kind.__name__, kind._fields, defaults=copy(kind.__new__.__defaults__))]
    elif is_compiled or type(kind) not in (type, abc.ABCMeta) or hasattr(kind, "__del__"):
        return None
    else:
        bases = [copy(base) for base in kind.__bases__ if base not in (object, abc.ABC)]
    is_plain = all(isinstance(own, type) and not hasattr(own.__init_subclass__, "__func__") for own in bases)
    return type(kind.__name__, tuple(bases), {_ORIGINAL: kind}) if is_plain else None


def fill(blank: type, kind: type, copy: Callable[[Any], Any]) -> None:
    for name, member in vars(kind).items():
        is_generated = tuple in kind.__bases__ and name in vars(blank.__bases__[0])
        if not (is_generated or name in _OF_THE_TYPE or isinstance(member, types.MemberDescriptorType)):
            setattr(blank, name, _member(member, copy))


def with_originals(kinds: Any) -> Any:
    """Return what `isinstance` must be asked, since objects from outside the call are of the original classes."""
    if type(kinds) is tuple:
        return tuple(map(with_originals, kinds))
    return (kinds, getattr(kinds, _ORIGINAL)) if isinstance(kinds, type) and hasattr(kinds, _ORIGINAL) else kinds


def _member(member: Any, copy: Callable[[Any], Any]) -> Any:
    if isinstance(member, types.FunctionType):  # copied when called, as a large class reaches much that is not needed
        return lambda *arguments, **keywords: copy(member)(*arguments, **keywords)
    if isinstance(member, staticmethod | classmethod):
        return type(member)(_member(member.__func__, copy))
    if isinstance(member, property):
        return property(_member(member.fget, copy), _member(member.fset, copy))
    return property(_member(member.func, copy)) if isinstance(member, functools.cached_property) else copy(member)
