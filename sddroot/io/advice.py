"""Advice that has been tried: a reader's message names a flag only if the file can be read with it."""

import ast
import functools
import os
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast

from sddroot.core.errors import InputError

Reader = TypeVar("Reader", bound=Callable[..., Any])

#: What `flag` writes.
FLAG = re.compile(r"""(\w+)=(True|False|\d+|'[^']*'|"[^"]*") \(--[\w-]+(?: (?:'[^']*'|"[^"]*"|[^()]*))?\)""")
#: One piece of advice: a flag, or two that are needed together.
ADVICE = re.compile(rf"{FLAG.pattern}(?: together with {FLAG.pattern})?")
# Reading a larger file several times would take too long, and a pipe can be read only once.
LARGEST = 2_000_000
# Advice that only says where the numbers are may lead to this many more pieces.
FURTHER = 2
CHOICES = (
    "table",
    "sheet",
    "key",
    "group",
    "value",
    "weight",
    "delimiter",
    "decimal",
    "header",
    "orientation",
)


def with_tried_advice(read: Reader) -> Reader:
    def works(path: Any, options: dict[str, Any], advice: re.Match[str], depth: int) -> bool:
        name = advice[1]
        if name == "encoding":  # an example, since only the user can tell which gives the right letters
            return True
        more = {name: ast.literal_eval(value) for name, value in FLAG.findall(advice[0])}
        if options | more == options:
            return False
        try:
            read(path, **(options := options | more))
        except TypeError:  # a flag of another reader
            return False
        except InputError as error:
            return (
                depth > 0
                and name in CHOICES
                and any(works(path, options, later, depth - 1) for later in ADVICE.finditer(str(error)))
            )
        return True

    def revised(sentence: str, path: Any, options: dict[str, Any]) -> str:
        offered = list(ADVICE.finditer(sentence))
        good = [advice[0] for advice in offered if works(path, options, advice, FURTHER)]
        return sentence if len(good) == len(offered) else f"Pass {' or '.join(good)}." if good else ""

    @functools.wraps(read)
    def reader(path: Any, **options: Any) -> Any:
        try:
            return read(path, **options)
        except InputError as error:
            if not (FLAG.search(str(error)) and os.path.isfile(path) and os.path.getsize(path) <= LARGEST):
                raise
            cause, *remedies = re.split(r"(?<=\.) (?=[A-Z])", str(error))
            kept = [text for sentence in remedies if (text := revised(sentence, path, options))]
            raise InputError(
                " ".join([cause, *(kept or ["Correct the file."] * bool(remedies))])
            ) from error.__cause__

    return cast(Reader, reader)
