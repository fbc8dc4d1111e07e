"""Bytes as lines of text."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, TypeAlias

from skdash.tables.files.source import head
from skdash.tables.messages import warn

# Each call starts again from the first line.
Lines: TypeAlias = Callable[[], Iterator[str]]

_LONGEST_LINE, _BLOCK = 2**23, 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A code page does not announce itself, but the word for "date" gives some away.
_WORDS_FOR_DATE = {
    "cp932": r"日付|年月|\d年\d",
    "gb18030": r"日期|时间|\d年\d",
    "cp950": r"日期|\d年\d",
    "cp949": r"날짜|일자|\d년 ?\d",
    "cp1251": r"[Дд]ата|ДАТА",
}


@contextmanager
def text_lines(stream: IO[bytes]) -> Iterator[Lines]:
    """The lines without their ends, whichever those are."""
    text = io.TextIOWrapper(stream, _encoding(stream), errors="replace")

    def lines() -> Iterator[str]:
        text.seek(0)
        while line := text.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE or "\0" in line:
                raise ValueError("The file is not a table: it is binary, or has no line ends.")
            yield line.strip("\n\ufeff\x1a")

    try:
        yield lines
    finally:
        text.detach()


def _encoding(stream: IO[bytes]) -> str:
    start = head(stream, _BLOCK)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high in (("utf-16-le", start[1:400:2]), ("utf-16-be", start[:400:2])):
        if len(high) < 2 * high.count(0) and start[:400].count(0) < 1.1 * high.count(0):
            return encoding
    if re.search(rb"[\x00-\x08\x0e-\x19]", start):
        raise ValueError(
            "The file is binary, and neither text, a workbook nor Parquet. Save it as one of "
            "those, or load it with the library that wrote it and pass that table."
        )
    start = _first_beyond_ascii(stream)
    if _decoded(start, "utf-8") is not None:
        return "utf-8"
    for encoding, words in _WORDS_FOR_DATE.items():
        if re.search(words, _decoded(start, encoding) or ""):
            return encoding
    word = re.search(rb"\w{0,20}[\x80-\xff][\w\x80-\xff]{0,20}", start)
    assert word is not None
    warn(
        f"The file's encoding is not UTF-8, and is taken to be cp1252, which gives "
        f"{word[0].decode('cp1252', 'replace')!r}. If that is wrong, pass "
        "open(path, encoding=...) as the source."
    )
    return "cp1252"


def _first_beyond_ascii(stream: IO[bytes]) -> bytes:
    """The first block that tells encodings apart, however far into the file; else nothing."""
    while (block := stream.read(_BLOCK)) and block.isascii():
        pass
    # A character may be cut at the block's end, but not at the file's.
    block += stream.read(_BLOCK) or b"\n"
    stream.seek(0)
    return block


def _decoded(start: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(start)
    except UnicodeError:
        return None
