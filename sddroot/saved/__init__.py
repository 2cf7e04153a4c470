"""The one saved form: a pickle of a result is ``restore(kind, version, plain data)``.

Pickles name `restore` in this module, so it never moves.
"""

import copyreg
from copy import deepcopy
from functools import cached_property
from typing import Any, TypeVar

from sddroot.core.errors import InputError
from sddroot.saved import older
from sddroot.saved.form import decode, encode, row
from sddroot.saved.kinds import KINDS, Fields, kind_of

#: It rises when an earlier release would misread what this one saves.
FORM_VERSION = 1

ClassT = TypeVar("ClassT", bound=type)


def restore(kind: str, version: int, data: Fields, subclass: Any = None, state: Fields | None = None) -> Any:
    """A result. That of a user's `subclass` with its own ``__setstate__`` comes with the `state` for that."""
    if version > FORM_VERSION:
        raise InputError(
            f"this pickle has format version {version}, and this sddroot reads versions up to {FORM_VERSION}.",
            "Upgrade sddroot.",
        )
    result = row(kind).make(decode(data), subclass)
    if state is not None:
        result.__setstate__(vars(result) | state)
    return result


def reducing(cls: ClassT) -> ClassT:
    """Make a class and its subclasses pickle in the saved form."""
    cls.__reduce__ = _reduce  # type: ignore[assignment, method-assign]
    return cls


def saved(cls: ClassT) -> ClassT:
    """`reducing`, for a public result with attributes, whose older pickles must open too."""
    methods = {"__setstate__": _set_state, "__copy__": shallow_copy, "__deepcopy__": _deep_copy}
    for name, method in methods.items():
        if name not in vars(cls):
            setattr(cls, name, method)
    return reducing(cls)


def shallow_copy(result: Any) -> Any:
    other = result.__new__(type(result))
    _update(other, object.__getstate__(result))
    return other


def _deep_copy(result: Any, memo: dict[int, Any]) -> Any:
    """The copy exists before its parts do, since a user's attributes may lead from them back to it."""
    other = memo[id(result)] = result.__new__(type(result))
    function, arguments, *rest = result.__reduce__()
    _update(other, object.__getstate__(function(*deepcopy(arguments, memo))))
    if rest and rest[0] is not None:
        other.__setstate__(deepcopy(rest[0], memo))
    return other


def _reduce(part: Any) -> tuple[Any, ...]:
    cls: Any = type(part)
    if (kind := _nearest_kind(cls)) is None:
        return copyreg.__newobj__, (cls,), part.__getstate__()  # type: ignore[attr-defined]
    arguments = kind, FORM_VERSION, encode(KINDS[kind].read(part), _describe)
    state = _users_state(part, kind)
    if kind_of(cls):
        return restore, arguments, state or None
    if isinstance(state, dict) and getattr(cls, "__setstate__", _set_state) is not _set_state:
        return restore, (*arguments, cls, state)
    return restore, (*arguments, cls), state


def _describe(part: Any) -> tuple[str, Fields] | None:
    """A result with a user's attributes is left to pickle, which can follow them in a circle."""
    kind = kind_of(part.__class__)
    if kind is None or (part.__class__.__reduce__ is _reduce and _users_state(part, kind)):
        return None
    return kind, KINDS[kind].read(part)


def _nearest_kind(cls: type) -> str | None:
    return next(filter(None, map(kind_of, cls.__mro__)), None)


def _users_state(part: Any, name: str) -> Any:
    """What pickle would keep of a part, less the package's own attributes and caches."""
    kind = KINDS[name]
    own = {*kind.attributes.values(), *kind.own.split()}

    def without_own(state: Any) -> Any:
        if not isinstance(state, dict):
            return state
        others = (key for key in state if key not in own)
        return {
            key: state[key]
            for key in others
            if not isinstance(getattr(kind.type, key, None), cached_property)
        }

    state = part.__getstate__()
    return tuple(map(without_own, state)) if type(state) is tuple else without_own(state)


def _set_state(result: Any, state: Any) -> None:
    """After `restore`, the state has only a user's attributes. An older pickle has all of them there."""
    if not vars(result) and (kind := _nearest_kind(type(result))):
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        data, users = older.described(kind, attributes)
        state = vars(restore(kind, 1, data)) | users, slots
    _update(result, state)


def _update(result: Any, state: Any) -> None:
    attributes, slots = state if isinstance(state, tuple) else (state, {})
    vars(result).update(attributes or {})
    for name, value in slots.items():
        object.__setattr__(result, name, value)
