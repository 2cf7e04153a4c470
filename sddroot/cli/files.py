"""Which reader flag goes to which of a command's files."""

import inspect
import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from sddroot.cli import options
from sddroot.cli.summary import Summary
from sddroot.core.errors import InputError

_OF_TABLES = {"table", "header", "decimal", "format", "duplicates", "ids", "group", "order"}
# The readers pass over these flags in these formats. Any other extension is delimited text.
_IGNORED = {
    ".mat": _OF_TABLES | {"sheet", "delimiter", "encoding"},
    ".npz": _OF_TABLES | {"sheet", "delimiter", "encoding"},
    ".npy": _OF_TABLES | {"sheet", "delimiter", "encoding", "key"},
    ".mtx": _OF_TABLES | {"sheet", "delimiter", "key"},
    **{name: {"delimiter", "encoding", "key"} for name in (".xlsx", ".ods", ".xls")},
    ".json": {"sheet", "delimiter"},
}
_IGNORED_IN_TEXT = {"sheet", "key"}


def extension(path: str) -> str:
    """The lower-case extension, without a final .gz."""
    return Path(path.lower().removesuffix(".gz")).suffix


def in_gallery(path: str) -> bool:
    """Whether `path` names a gallery problem. A file of that name comes first."""
    from sddroot import gallery

    return gallery.is_name(path) and not os.path.exists(path)


class Files:
    """A command's input files by their roles, such as "input" and "potential".

    A flag goes to the one file that can use it. Sent to several, --header could cost one of them a row of data.
    """

    def __init__(self, flags: dict[str, Any], scoped: Sequence[tuple[str, str]], summary: Summary) -> None:
        self.flags = {name: value for name, value in flags.items() if value is not None}
        self._scoped, self._summary = scoped, summary
        self._roles: dict[str, tuple[Any, str]] = {}
        self._keywords: dict[str, dict[str, Any]] = {}

    def expect(self, roles: dict[str, tuple[Any, str]]) -> None:
        """Share out the flags. A role is a path and "matrix", "graph" or the like, after io's read_matrix."""
        self._roles, self._keywords = roles, {role: {} for role in roles}
        for name, value in self.flags.items():
            self._give(name, value, list(roles))
        for role, words in self._scoped:
            if role not in roles:
                raise InputError(
                    f"--for {role}: there is no such file here.", f"Choose from {', '.join(roles)}."
                )
            for name, value in _parsed(words).items():
                self._give(name, value, [role])

    def path(self, role: str) -> str:
        return str(self._roles[role][0])

    def read(self, role: str, *arguments: Any, reader: Any = None) -> Any:
        """What the role's reader returns, or another with the same flags. Its notes go to the summary."""
        found = (reader or self._reader(role))(self.path(role), *arguments, **self._keywords[role])
        self._summary.note(getattr(found, "notes", ()))
        return found

    def _reader(self, role: str) -> Any:
        from sddroot import io

        return getattr(io, f"read_{self._roles[role][1]}")

    def _give(self, name: str, value: Any, roles: list[str]) -> None:
        flag = f"--{'no-' * (value is False)}{name.replace('_', '-')}"
        takers = [role for role in roles if self._takes(role, name, value)]
        if not takers:
            files = " or ".join(f"{self.path(role)} (read as {self._roles[role][1]})" for role in roles)
            raise InputError(f"{flag} has no effect on {files}.", "Leave it out.")
        if len(takers) > 1:
            typed = shlex.join([flag] if isinstance(value, bool) else [flag, str(value)])
            ways = " or ".join(f'--for {role} "{typed}"' for role in takers)
            raise InputError(f"{flag} could apply to several files.", f"Say which, with {ways}.")
        self._keywords[takers[0]][name] = value

    def _takes(self, role: str, name: str, value: Any) -> bool:
        path, kind = self._roles[role]
        if kind in ("factor", "grid") or (role == "input" and in_gallery(path)):
            return False
        ignored = _IGNORED.get(extension(path), _IGNORED_IN_TEXT)
        if name == "weight" and "table" in ignored:
            return bool(value.lower() == "none")
        return name not in ignored and name in inspect.signature(self._reader(role)).parameters


def _parsed(words: str) -> dict[str, Any]:
    parser = click.command(add_help_option=False)(
        options.together(*options.READER_FLAGS.values())(lambda **flags: None)
    )
    try:
        given = parser.make_context("--for", shlex.split(words)).params
    except (ValueError, click.ClickException) as error:
        raise InputError(f"--for takes reader flags in quotes, and cannot read {words!r}: {error}") from error
    return {name: value for name, value in given.items() if value is not None}
