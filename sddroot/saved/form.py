"""Between a part and plain data, in which each part is a dictionary of its ``kind`` and that kind's fields."""

from collections.abc import Callable
from typing import Any

from sddroot.core.errors import InputError
from sddroot.core.spelling import Phrase
from sddroot.saved.kinds import KINDS, Fields, Kind

_SCALARS = frozenset((str, int, float, bool, type(None)))


def encode(value: Any, describe: Callable[[Any], tuple[str, Fields] | None]) -> Any:
    """`describe` gives the kind and the fields of a part, or None for what is to stay as it is."""

    def step(item: Any, inner: Rebuilder) -> Any:
        if isinstance(item, Phrase):
            return str(item)
        if type(item) is dict and "kind" not in item:
            return {name: inner(field) for name, field in item.items()}
        found = ("dict", {"items": list(item.items())}) if type(item) is dict else describe(item)
        return item if found is None else {"kind": found[0], **step(found[1], inner)}

    return Rebuilder(step)(value)


def decode(data: Any) -> Any:
    def step(item: Any, inner: Rebuilder) -> Any:
        if type(item) is not dict:
            return item
        fields = {name: inner(field) for name, field in item.items() if name != "kind"}
        if item.get("kind") == "dict":
            return dict(fields["items"])
        return row(item["kind"]).make(fields) if "kind" in item else fields

    return Rebuilder(step)(data)


def row(kind: str) -> Kind:
    if kind not in KINDS:
        raise InputError(
            f"this pickle holds a {kind!r}, which only a later release knows.", "Upgrade sddroot."
        )
    return KINDS[kind]


class Rebuilder:
    """Puts each item in nested lists and tuples through `step` once, so that what was shared stays shared."""

    def __init__(self, step: Callable[[Any, "Rebuilder"], Any]) -> None:
        self.step = step
        #: It keeps each item alive, so that no other takes its id.
        self.seen: dict[int, tuple[Any, Any]] = {}

    def __call__(self, item: Any) -> Any:
        is_sequence = type(item) in (list, tuple)
        if _SCALARS.issuperset(map(type, item if is_sequence else [item])):
            return item
        if id(item) not in self.seen:
            self.seen[id(item)] = item, type(item)(map(self, item)) if is_sequence else self.step(item, self)
        return self.seen[id(item)][1]
