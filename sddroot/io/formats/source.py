"""The one way that bytes come in: opened, decompressed within limits, and recognised."""

import contextlib
import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from sddroot.core import limits
from sddroot.core.atomic import PathLike
from sddroot.core.errors import InputError, Remedy, advised
from sddroot.io.formats.messages import check_choice
from sddroot.io.formats.text import decode

# Files are read in pieces of this size: large enough for full speed, and small enough to stop in time.
READ_BYTES = 1 << 22
# The bytes, their text and the arrays made of them are all in memory at once.
WORKING_COPIES = 4
# Deflate tops out near 1,030 to 1, on constant data. Real data of this size stays far below half of that.
BOMB_BYTES, BOMB_RATIO = 10**9, 500
# Only a file of hundreds of matrices gives this many, and each of them carries the notes so far.
_MOST_NOTES = 500

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SIGNED_KINDS = {".npy": "a NumPy file", ".npz": "a NumPy archive", ".xlsx": "an Excel workbook"}
_REFUSED = {
    b"BZh91AY": ("compressed with bzip2", "Unpack it first; only gzip is read."),
    b"\xfd7zXZ": ("compressed with xz", "Unpack it first; only gzip is read."),
    b"\x89HDF": ("an HDF5 file", "Save the matrix as Matrix Market, .npz, or .mat with '-v7'."),
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        ("a pickle, which could run code and is never loaded", "Save it with scipy.sparse.save_npz."),
    ),
}


@dataclass
class Source:
    """A file's content, the options for reading it, and the notes taken on the way."""

    data: bytes
    suffix: str
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    notes: list[str] = field(default_factory=list)

    def note(self, text: str, *remedies: Remedy | str) -> None:
        """Record a repair or an assumption, once."""
        text = advised(text, *remedies) if any(remedies) else text
        if len(self.notes) == _MOST_NOTES:
            self.notes.append("Further repairs and assumptions are not listed.")
        elif len(self.notes) < _MOST_NOTES and text not in self.notes:
            self.notes.append(text)

    @cached_property
    def text(self) -> str:
        """The decoded content, with plain line ends."""
        return decode(self.data, self.encoding, self.note)

    @cached_property
    def kind(self) -> str:
        """One of npy, npz, mat, xlsx, ods, xls, mtx, json and text. The content counts before the extension."""
        for magic, (what, remedy) in _REFUSED.items():
            if self.data.startswith(magic):
                raise InputError(f"this is {what}.", remedy)
        if self.data.startswith(b"\x93NUMPY"):
            return "npy"
        if self.data.startswith(b"\xd0\xcf\x11\xe0"):
            return "xls"
        if self.data.startswith(b"PK\x03\x04"):
            return self._archive_kind()
        if self.suffix == ".mat" or self.data[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
            return "mat"
        if self.suffix in _SIGNED_KINDS:
            raise InputError(
                f"this is not {_SIGNED_KINDS[self.suffix]}, or it is damaged.",
                "Save it again, or give it the extension of its real format.",
            )
        if self.suffix in (".mtx", ".mm") or "%matrixmarket" in self.text[:2000].lower():
            return "mtx"
        return "json" if self.suffix == ".json" else "text"

    @cached_property
    def archive(self) -> zipfile.ZipFile:
        """The content as a zip archive whose members fit in memory."""
        with damaged("zip archive"):
            archive = zipfile.ZipFile(io.BytesIO(self.data))
        members = archive.infolist()
        # zipfile stops at a member's stated size, but bounds each step only for these two methods.
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            raise InputError("the archive is damaged, or compressed by an unusual method.", "Save it again.")
        check_expansion(sum(member.file_size for member in members), len(self.data))
        return archive

    def _archive_kind(self) -> str:
        names = self.archive.namelist()
        if "xl/workbook.bin" in names:
            raise InputError("a binary Excel workbook (.xlsb) is not read.", "Save it as .xlsx.")
        if any(name.startswith("xl/") for name in names):
            return "xlsx"
        if "content.xml" in names:
            return "ods"
        if any(name.endswith(".npy") for name in names):
            return "npz"
        raise InputError(
            "this zip archive is not .xlsx, .ods or .npz.", "Unpack it, or save it as one of those."
        )


@contextlib.contextmanager
def reading(
    path: PathLike,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Iterator[Source]:
    """Take in a file. Any InputError raised in the block gets the file's name in front."""
    check_choice("decimal", decimal, (".", ","))
    if delimiter is not None:
        delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise InputError(f"delimiter must be one character, 'tab' or 'space', not {delimiter!r}.")
    name = os.fspath(path)
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    try:
        yield Source(_content(name), suffix, encoding, delimiter, decimal, sheet)
    except InputError as error:
        raise InputError(f"{name}: " + error.cause, *error.remedies) from error.__cause__
    except MemoryError:
        raise InputError(f"{name}: it does not fit in the free memory.", "Use a larger machine.") from None


@contextlib.contextmanager
def damaged(what: str) -> Iterator[None]:
    """Turn whatever a library's parser raises on bad bytes into an InputError."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error)[:120] or type(error).__name__
        raise InputError(
            f"the {what} is damaged or cut short ({cause}).", "Save or fetch it again."
        ) from error


def check_expansion(size: int, packed: int, most: int = BOMB_BYTES, ratio: int = BOMB_RATIO) -> None:
    """Refuse `packed` compressed bytes that grow to `size`, if that is absurd or does not fit."""
    what = f"the compressed data expand to at least {limits.format_bytes(size)}"
    remedy = "If the file is sound, store it uncompressed or as a sparse matrix."
    if size > most and size > ratio * packed:
        raise InputError(f"{what}, over {ratio} times their size.", remedy)
    limits.require_memory(size * WORKING_COPIES, f"{what}, and reading that", remedy)


def inflate(packed: bytes | memoryview, before: int = 0) -> bytes:
    """Decompress one zlib stream within limits; `before` bytes have come out of the same file already."""
    stream = zlib.decompressobj()
    blocks = []
    size = before
    for start in range(0, len(packed), 1 << 14):  # a step yields at most 17 MB
        blocks.append(stream.decompress(packed[start : start + (1 << 14)]))
        size += len(blocks[-1])
        if (size - len(blocks[-1])) // READ_BYTES != size // READ_BYTES:
            check_expansion(size, start + before)
    if not stream.eof:
        raise zlib.error("the compressed data end early")
    return b"".join(blocks)


def _content(name: str) -> bytes:
    def fits(size: int) -> None:
        what = f"reading {limits.format_bytes(size)} or more"
        limits.require_memory(2 * size, what, "Use a machine with more memory.")

    try:
        with open(name, "rb") as file:
            fits(os.fstat(file.fileno()).st_size)
            data = _drain(file.read, fits)  # in blocks, because a pipe states no size
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read it: {cause}.", "Check the path.") from None
    if data.startswith(b"\x1f\x8b"):
        packed = len(data)
        with damaged("gzip file"), gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            data = _drain(stream.read, lambda size: check_expansion(size, packed))
    if not data:
        raise InputError("the file is empty.")
    return data


def _drain(read: Callable[[int], bytes], check: Callable[[int], None]) -> bytes:
    blocks = []
    size = 0
    while block := read(READ_BYTES):
        blocks.append(block)
        size += len(block)
        check(size)
    return b"".join(blocks)
