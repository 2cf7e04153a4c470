"""How a command ends when it fails: a message and an exit status, and no traceback."""

import atexit
import gc
import sys
import warnings
from typing import Any, NoReturn

import click

from sddroot.cli.terms import shell_terms
from sddroot.core.errors import AccuracyError, AccuracyWarning, SddrootError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class Program(click.Group):
    """A group whose commands report errors and warnings in one line each."""

    def main(self, *arguments: Any, **keywords: Any) -> Any:
        # A console's code page may lack a letter of the user's ids, or a symbol of ours.
        for stream in (sys.stdout, sys.stderr):
            if getattr(stream, "errors", None) in ("strict", "surrogateescape") and hasattr(
                stream, "reconfigure"
            ):
                stream.reconfigure(errors="backslashreplace")
        # Importing and compiling make millions of lasting objects. Searching those for cycles, at Python's usual
        # rate and again at exit, takes a fifth of a small job's time.
        atexit.register(gc.freeze)
        usual = gc.get_threshold()
        gc.set_threshold(200_000)
        try:
            return super().main(*arguments, **keywords)
        finally:
            gc.set_threshold(*usual)

    def invoke(self, ctx: click.Context) -> Any:
        terms = shell_terms()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", AccuracyWarning)
                warnings.showwarning = lambda message, *where, **more: _show_warning(terms.warning(message))
                return super().invoke(ctx)
        except BaseException as error:
            if _was_interrupted(error):
                _end("Interrupted.", INTERRUPTED)
            if isinstance(error, SddrootError):
                status = FAILED if isinstance(error, AccuracyError) else BAD_INPUT
                _end(f"Error: {terms.error(error)}", status)
            if isinstance(error, MemoryError):
                cause = f" ({error})" if str(error) else ""
                remedy = "Use a smaller input, a looser accuracy or fewer --threads."
                _end(f"Error: out of memory{cause}. {remedy}", FAILED)
            raise


def _was_interrupted(error: BaseException | None) -> bool:
    """Compiled code and imports may wrap the KeyboardInterrupt in another exception."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__ or error.__cause__
    return error is not None


def _show_warning(text: str) -> None:
    click.echo("Warning: " + " ".join(text.split()), err=True)


def _end(message: str, status: int) -> NoReturn:
    click.echo(message, err=True)
    raise click.exceptions.Exit(status)
