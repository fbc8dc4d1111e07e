"""A path or a buffer as bytes that can be read twice: unpacked, and within the size limit."""

from __future__ import annotations

import gzip
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from tempfile import TemporaryFile
from typing import IO, Any

from skdash.labels import listing

MAX_BYTES = 2 * 2**30
_BLOCK = 2**20
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {
    b"ARROW1": "a Feather file. Pass pd.read_feather(path)",
    b"%PDF": "a PDF document, not a table. Download the data as CSV",
    b"BZh": "packed with bzip2. Pass bz2.open(path)",
    b"\xfd7zXZ": "packed with xz. Pass lzma.open(path)",
}


@contextmanager
def opened(source: Any) -> Iterator[IO[bytes]]:
    """The bytes of the table, from their start. The caller's own buffer stays open."""
    with ExitStack() as stack:
        if hasattr(source, "read"):
            stream = _copied(source, stack)
        elif isinstance(source, str | os.PathLike):
            stream = stack.enter_context(open(_path(source), "rb"))
            require_size(os.fstat(stream.fileno()).st_size)
            stream = stream if stream.seekable() else _copied(stream, stack)
        else:
            raise TypeError(
                "source must be a path, a list of paths, a buffer or a table, not "
                f"{type(source).__name__}."
            )
        try:
            stream = _unpacked(stream, stack)
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise ValueError(
                f"The file is a damaged archive or workbook: {error}. Download or save it again."
            ) from error
        except ValueError:
            raise
        except Exception as error:  # a password, or an error of one of zipfile's methods
            raise ValueError(
                "The archive is locked with a password, damaged, or packed in an unusual way: "
                f"{error}. Unpack it with the program that made it, and pass the file inside."
            ) from error
        for start, meaning in _OTHER_FORMATS.items():
            if head(stream, 8).startswith(start):
                raise ValueError(f"The file is {meaning}.")
        yield stream


def is_workbook(stream: IO[bytes]) -> bool:
    """Whether these bytes, from `opened`, are a spreadsheet's own format."""
    return head(stream, 4) in (_OLD_WORKBOOK, b"PK\x03\x04")


def head(stream: IO[bytes], size: int) -> bytes:
    """The first bytes, leaving the stream at its start."""
    stream.seek(0)
    found = stream.read(size)
    stream.seek(0)
    return found


def require_size(size: int) -> None:
    """Refuse a file past the limit."""
    if size > MAX_BYTES:
        raise ValueError(
            f"The file is too large: unpacked, it is past the limit of {MAX_BYTES / 2**30:g} GiB. "
            "Load the rows and columns that you need with pandas or polars, and pass that table."
        )


def _path(source: str | os.PathLike[str]) -> str:
    path = os.fspath(source)
    if "://" in path[:10] or "\n" in path:
        raise ValueError(
            "source is a URL or the text of a table, not a path. Download the file first, or pass "
            "io.StringIO(text)."
        )
    return os.path.expanduser(path)


def _copied(source: Any, stack: ExitStack) -> IO[bytes]:
    copy = stack.enter_context(TemporaryFile())  # noqa: SIM115
    while block := source.read(_BLOCK):
        copy.write(block.encode(errors="replace") if isinstance(block, str) else block)
        require_size(copy.tell())
    copy.seek(0)
    return copy


def _unpacked(stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    if head(stream, 2) == b"\x1f\x8b":
        return _copied(gzip.GzipFile(fileobj=stream, mode="rb"), stack)
    if head(stream, 4) != b"PK\x03\x04":
        return stream
    archive = stack.enter_context(zipfile.ZipFile(stream))
    require_size(sum(entry.file_size for entry in archive.infolist()))
    names = [
        name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name
    ]
    if "content.xml" in names or any(name.startswith("xl/") for name in names):
        return stream
    if len(names) != 1:
        raise ValueError(
            f"The archive holds {len(names)} files, not one table: {listing(names)}. Pass one of "
            "them, as in zipfile.ZipFile(path).open(name), or unpack it and pass the folder."
        )
    return _copied(stack.enter_context(archive.open(names[0])), stack)
