"""Advice that has been tried: a reader's message names an option only if the file can be read with it."""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

from sddroot.core.errors import InputError, Remedy

Reader = TypeVar("Reader", bound=Callable[..., Any])

# Reading a larger file several times would take too long, and a pipe can be read only once.
LARGEST = 2_000_000
# Advice that only says where the numbers are may lead to this many more pieces.
FURTHER = 2
CHOICES = {"table", "sheet", "key", "group", "value", "weight", "delimiter", "decimal",
           "header", "orientation"}  # fmt: skip


def with_tried_advice(read: Reader) -> Reader:
    def works(path: Any, options: dict[str, Any], remedy: Remedy, depth: int) -> bool:
        if "encoding" in remedy.options:  # an example: only the user can tell which gives the right letters
            return True
        if (tried := options | remedy.options) == options:
            return False
        try:
            read(path, **tried)
        except TypeError:  # an option of another reader
            return False
        except InputError as error:
            may_go_on = depth > 0 and not CHOICES.isdisjoint(remedy.options)
            return may_go_on and any(works(path, tried, later, depth - 1) for later in error.remedies)
        return True

    @functools.wraps(read)
    def reader(path: Any, **options: Any) -> Any:
        try:
            return read(path, **options)
        except InputError as error:
            has_options = any(remedy.options for remedy in error.remedies)
            if has_options and os.path.isfile(path) and os.path.getsize(path) <= LARGEST:
                kept = [r for r in error.remedies if not r.options or works(path, options, r, FURTHER)]
                error.restated(error.cause, *kept or [Remedy("Correct the file.")])
            raise

    return cast(Reader, reader)
