"""The checks that come before writing, and the files that are written to."""

import contextlib
import gzip
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, cast

from sddroot.core.atomic import PathLike, atomic_write, check_writable
from sddroot.core.errors import InputError
from sddroot.core.extensions import OUTPUT_EXTENSIONS
from sddroot.io.formats.messages import check_choice, show

_GZIPPED = (".mtx", ".csv", ".tsv", ".txt", ".edges", ".edgelist", ".json")


def check_output(path: PathLike, kind: str) -> None:
    """Raise now, before any long work, if `path` has an unknown extension or cannot be written.

    Parameters
    ----------
    path : path
        The file to be written. Nothing is left behind.
    kind : {"matrix", "graph", "table", "draws", "map", "field"}
        Which of the writers will write it. A "field" may go to `write_draws` or, with its grid or mesh, to `write_map`.

    Raises
    ------
    InputError
        If the extension does not suit the `kind`, or the folder is missing or cannot be written to.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.io.check_output("draws.npy", "draws")
    """
    check_choice("kind", kind, OUTPUT_EXTENSIONS)
    output_format(path, kind)
    check_writable(path)


def output_format(path: PathLike, kind: str) -> str:
    """The lower-case extension, without a final .gz."""
    name = os.fspath(path).lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    known = OUTPUT_EXTENSIONS[kind]
    if suffix not in known or (name.endswith(".gz") and suffix not in _GZIPPED):
        raise InputError(
            f"cannot write {os.fspath(path)}: for {kind} output the name must end in one of {', '.join(known)}.",
            "A text format may add .gz.",
        )
    return suffix


@contextlib.contextmanager
def output(path: PathLike) -> Iterator[BinaryIO]:
    """An atomic output file, compressed if its name ends in .gz."""
    with atomic_write(path) as file:
        if os.fspath(path).lower().endswith(".gz"):
            with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed:
                yield cast(BinaryIO, packed)
        else:
            yield file


@contextlib.contextmanager
def named_output(path: PathLike) -> Iterator[Path]:
    """`output`, for a library that must have the name of a file with the right extension."""
    with (
        atomic_write(path) as file,
        tempfile.TemporaryDirectory(".part", ".", os.path.dirname(os.path.realpath(path))) as folder,
    ):
        scratch = Path(folder, "output" + Path(path).suffix.lower())
        yield scratch
        with scratch.open("rb") as written:
            shutil.copyfileobj(written, file)


def checked_labels(labels: Sequence[object] | None, n: int) -> list[str] | None:
    """The labels as strings, if there is one of its own for each of n rows."""
    if labels is None:
        return None
    names = [str(label) for label in labels]
    if len(names) != n:
        raise InputError(f"there are {len(names)} labels for {n} rows.", "Give one for each row.")
    if len(set(names)) < n or not all(map(str.strip, names)):
        wrong = next(name for name, times in Counter(names).items() if times > 1 or not name.strip())
        raise InputError(f"the label {show(wrong)} is blank or repeated.", "Give each row its own.")
    return names
