"""Bytes to text, and text to pieces of whole lines."""

import codecs
import re
import unicodedata
from collections.abc import Callable, Iterator

from sddroot.core.errors import InputError, Remedy, advised

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# No Western word has four accented letters in a row, or the pairs that UTF-8 makes of accents.
_NOT_WESTERN = re.compile(rb"[\x80-\x95\x98-\x9f\xa1-\xff]{4}|[\xc3-\xc5][\x80-\x90\x98-\x9f\xa1-\xbf]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")


def decode(data: bytes, encoding: str | None, note: Callable[[str], None]) -> str:
    """Decode by the byte-order mark, else as told, else as UTF-8, UTF-16 or Windows-1252."""
    known = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _unmarked_utf16(data)
    try:
        try:
            text = data.decode(known or "utf-8")
        except UnicodeDecodeError:
            if known:
                raise
            text = _western(data)
            another = Remedy("If labels look wrong, pass another, as {}.", encoding="cp1250")
            note(advised("Read as Windows-1252.", another))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not {known or 'UTF-8 or Windows-1252'} text.",
            Remedy("Save the file as UTF-8, or name its encoding, as in {}.", encoding="shift_jis"),
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"cannot decode with {encoding!r}.", Remedy("Try {}.", encoding="cp1252")) from None
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"line {line} holds a zero byte: the file is damaged, or in a format that is not read."
        )
    text = tidy(text.removesuffix("\x1a"))
    if not text or text.isspace():
        raise InputError("the file is empty.")
    return text


def has_byte_order_mark(data: bytes) -> bool:
    """Whether the bytes start by naming their Unicode encoding."""
    return any(data.startswith(mark) for mark, _ in _MARKS)


def tidy(text: str) -> str:
    """Give one spelling to texts that look the same: composed accents, and no invisible marks."""
    return text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def pieces(text: str, start: int = 0, first: int = 1 << 16, size: int = 1 << 20) -> Iterator[tuple[int, str]]:
    """Yield (number of the first line, whole lines): about `first` characters, and then `size` at a time."""
    line = text.count("\n", 0, start) + 1
    step = first
    while start < len(text):
        end = text.find("\n", start + step) + 1 or len(text)
        piece = text[start:end]
        yield line, piece
        start = end
        line = line + piece.count("\n")
        step = size


def _western(data: bytes) -> str:
    """Decode as Windows-1252, unless the bytes look like another script or like damaged UTF-8."""
    if sign := _NOT_WESTERN.search(data):
        raise UnicodeDecodeError("cp1252", b"", sign.start(), sign.end(), "not a Western text")
    return data.decode("cp1252")


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * others.count(0) < len(others):
            return name
    return None
