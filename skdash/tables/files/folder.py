"""A folder or a list of files, with one ticker each."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from skdash.labels import listing

# What operating systems, spreadsheets and Spark leave in a folder.
_LITTER = re.compile(r"\..*|~\$.*|thumbs\.db|desktop\.ini|_success", re.I)
# One letter after a dot is a share class or an exchange, as in BRK.B and VOD.L.
_ENDING = re.compile(r"(\.(?:[a-z][a-z0-9]{2,}|pq))?(\.(?:gz|zip))?$", re.I)


def files_by_ticker(source: Any) -> dict[str, Path] | None:
    """The paths, a folder's in order of name; None if `source` is one file or one table."""
    if isinstance(source, str | os.PathLike):
        folder = os.path.expanduser(source)
        if not os.path.isdir(folder):
            return None
        # Paths themselves would sort without regard to case, on Windows only.
        entries = sorted(Path(folder).iterdir(), key=lambda path: path.name)
        source = [path for path in entries if path.is_file() and not _LITTER.fullmatch(path.name)]
    elif hasattr(source, "read") or hasattr(source, "columns") or not isinstance(source, Iterable):
        return None
    files: dict[str, Path] = {}
    for entry in source:
        if not isinstance(entry, str | os.PathLike) or isinstance(source, dict):
            raise TypeError(
                "source must be a path, a list of paths, a buffer or a table, not this "
                f"{type(source).__name__}."
            )
        path = Path(entry)
        ticker = unicodedata.normalize("NFC", _ENDING.sub("", path.name, count=1))
        if ticker in files:
            raise ValueError(
                f"The files {listing([str(files[ticker]), str(path)])} both name the ticker "
                f"{ticker!r}. Rename one, or pass a list without it."
            )
        files[ticker] = path
    if not files:
        raise ValueError("The folder or list has no files. Folders inside it are not searched.")
    return files
