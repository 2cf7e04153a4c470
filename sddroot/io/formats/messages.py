"""The wording that messages and notes share."""

from collections.abc import Collection, Sequence

from sddroot.core.arguments import one_of
from sddroot.core.errors import listed


def show(text: object) -> str:
    """A cell or an id in quotes, cut to a length that fits a message."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def show_some(items: Sequence[object], most: int = 6) -> str:
    """`show`, for the first few items."""
    return listed(items, most, show)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is neither None nor one of `choices`."""
    if value is not None:
        one_of(value, name, choices)
