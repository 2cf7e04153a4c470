"""One run of a command: its shared flags, its files and its summary."""

import functools
import itertools
import os
import secrets
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click

from sddroot.cli import options
from sddroot.cli.files import Files, extension
from sddroot.cli.summary import Summary, aligned
from sddroot.cli.terms import shell_terms
from sddroot.core.atomic import check_writable
from sddroot.core.errors import InputError
from sddroot.core.extensions import SPATIAL_FORMATS, with_extensions

# A table of this many rows fits on a screen with its summary.
SHOWN_ROWS = 30

_SHARED = {
    "seed": click.option("--seed", type=click.IntRange(min=0), help="By default one is drawn, and shown."),
    "threads": click.option("--threads", type=options.COUNT, help="By default all cores."),
    "plot": click.option("--plot", metavar="FILE", help="Draw the result: .png, .pdf, .svg or .jpg."),
    "as_json": click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object."),
    "quiet": click.option("--quiet", is_flag=True, help="No progress bar, and no summary in words."),
}


@dataclass
class Job:
    """What every command is given."""

    files: Files
    summary: Summary
    output: str | None = None
    seed: int | None = None
    threads: int | None = None
    plot: str | None = None
    as_json: bool = False
    quiet: bool = False

    @property
    def progress(self) -> bool:
        return not self.quiet and sys.stderr.isatty()

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of a library call that does heavy, random work."""
        return {"rng": self.seed, "threads": self.threads, "progress": self.progress}

    @property
    def is_spatial(self) -> bool:
        """Whether -o names a format that keeps a grid or a mesh with the values."""
        return self.output is not None and extension(self.output) in SPATIAL_FORMATS

    def prepare(
        self, kind: str | None, more: dict[str, str | None] | None = None, /, **roles: tuple[str | None, str]
    ) -> None:
        """Check the outputs and the reader flags, before any long work.

        `kind` is one of `io.check_output`'s, or None for any extension. Each role is a (path, kind of reader).
        `more` are further outputs, by their flags.
        """
        from sddroot import io

        self.files.expect({role: given for role, given in roles.items() if given[0] is not None})
        taken = {role: path for role, (path, _) in roles.items() if path and os.path.exists(path)}
        for flag, target in {"-o": self.output, "--plot": self.plot, **(more or {})}.items():
            if target is None:
                continue
            for role, path in taken.items():
                if _same_file(path, target):
                    raise InputError(
                        f"{flag} {target} would overwrite the {role} file.", "Choose another name."
                    )
            taken[{"-o": "output"}.get(flag, flag)] = target
        if self.output is not None and kind:
            io.check_output(self.output, kind)
        elif self.output is not None:
            check_writable(self.output)
        if self.plot is not None:
            from sddroot import plots

            plots.check_path(self.plot)

    def table(self, columns: dict[str, Any]) -> None:
        """Write a result of named columns to -o, or else show it."""
        from sddroot import io

        if self.output is not None:
            io.write_table(self.output, columns)
            return
        self.summary.data |= columns
        rows = list(itertools.islice(zip(*columns.values(), strict=True), None if self.quiet else SHOWN_ROWS))
        cells = [[cell if isinstance(cell, str) else f"{cell:.6g}" for cell in row] for row in rows]
        self.summary.result = aligned([list(columns), *cells])
        if more := len(next(iter(columns.values()))) - len(rows):
            self.summary.result += (
                f"\n... and {more:,} more rows. Pass -o FILE, --quiet or --json for them all."
            )

    def check_map(self, domain: Any, count: int, *, geographic: bool = False) -> None:
        """Refuse now, before any long work, if -o cannot take `count` arrays on this mesh or grid."""
        from sddroot import io

        if self.output is not None:
            io.check_map(self.output, domain, count, geographic=geographic)

    def map(self, arrays: dict[str, Any], domain: Any, *, geographic: bool = False) -> None:
        """Write named arrays on a mesh or a grid to -o, as `io.write_map` does, or else show them as a table."""
        from sddroot.io import maps

        if self.output is None:
            self.table(maps.map_table(arrays, domain))
        else:
            maps.write_map(self.output, arrays, domain, geographic=geographic)

    def draw(self, figure: Callable[[Any], Any]) -> None:
        """If a plot was asked for, save the figure that this function makes with `sddroot.plots`."""
        if self.plot is not None:
            from sddroot import plots

            plots.save(figure(plots), self.plot)

    def say_compiling(self) -> None:
        if not self.quiet:
            click.echo(
                "Compiling for this machine. That takes some seconds, and is kept for later runs.", err=True
            )

    def finish(self) -> None:
        self.summary.add(seed=self.seed, output=self.output, plot=self.plot)
        if self.as_json:
            click.echo(self.summary.json())
        elif text := self.summary.result if self.quiet else self.summary.text():
            click.echo(text)


def _same_file(first: str, second: str) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def job(output: str | None, *, random: bool = True) -> options.Decorator:
    """Add the shared flags to a command, and hand it a `Job` in place of them and of the reader flags.

    `output` is the help of -o, if there is one, in which {table} or the like stands for the extensions of that
    kind of output. A `random` command also has --seed and --threads.
    """
    flags = {name: flag for name, flag in _SHARED.items() if random or name not in ("seed", "threads")}
    if output:
        flags = {
            "output": click.option("-o", "--output", metavar="FILE", help=with_extensions(output)),
            **flags,
        }

    def decorate(command: Callable[..., None]) -> Any:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            from sddroot.core.compiled import on_first_compilation

            shell_terms().parameters = click.get_current_context().command.params
            shared = {name: given.pop(name) for name in flags}
            if random and shared["seed"] is None:
                shared["seed"] = secrets.randbits(32)
            readers = {name: given.pop(name) for name in options.READER_FLAGS if name in given}
            summary = Summary()
            current = Job(Files(readers, given.pop("scoped", ()), summary), summary, **shared)
            with on_first_compilation(current.say_compiling):
                command(current, **given)
            current.finish()

        return options.together(*flags.values())(run)

    return decorate
