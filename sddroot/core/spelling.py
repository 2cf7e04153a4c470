"""Advice in the caller's own terms. A message names a keyword or a call, and this spells it for Python or the shell."""

import contextlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar

#: Within a command, the command line that stands for each function.
_commands: ContextVar[Mapping[str, str] | None] = ContextVar("commands", default=None)
_method: ContextVar[str] = ContextVar("method", default="method")


@contextlib.contextmanager
def in_shell(commands: Mapping[str, str]) -> Iterator[None]:
    """Let messages name flags, and these `commands` in place of the functions that are their keys."""
    token = _commands.set({**(_commands.get() or {}), **commands})
    try:
        yield
    finally:
        _commands.reset(token)


@contextlib.contextmanager
def method_called(name: str) -> Iterator[None]:
    """For a caller whose keyword for the method has another name."""
    token = _method.set(name)
    try:
        yield
    finally:
        _method.reset(token)


def keyword(name: str, *values: str | bool) -> str:
    """Such as ``method="schur" or "exact"``, or in the shell ``--method schur or exact``."""
    name = _method.get() if name == "method" else name
    if _commands.get() is None:
        return f"{name}=" + " or ".join(
            f'"{value}"' if isinstance(value, str) else str(value) for value in values
        )
    if isinstance(values[0], bool):
        return f"--{name}" if values[0] else f"--no-{name}"
    return f"--{name} " + " or ".join(map(str, values))


def call(name: str) -> str:
    """A function, or in the shell the command that does its job."""
    return (_commands.get() or {}).get(name, name)
