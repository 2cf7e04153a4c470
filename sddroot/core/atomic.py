"""Output files that appear whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from sddroot.core.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Raise now if `path` could not be written later. Leaves nothing behind."""
    with _reporting(path):
        scratch = _scratch_beside(_target(path))
        scratch.touch(exist_ok=False)
        scratch.unlink()


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a scratch file that replaces `path` once the block has ended without an exception."""
    with _reporting(path):
        target = _target(path)
        scratch = _scratch_beside(target)
        try:
            with scratch.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            with contextlib.suppress(OSError):
                scratch.unlink()


def _target(path: PathLike) -> Path:
    target = Path(os.path.realpath(path))  # write through a link, not over it
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "not a regular file"
        raise InputError(f"cannot write {path}: it is {kind}.", "Give the name of a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {path}: the file is read-only.", "Choose another name.")
    return target


def _scratch_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")


@contextlib.contextmanager
def _reporting(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Nothing was changed.",
            "Choose a folder that exists, is writable and has room.",
        ) from error
