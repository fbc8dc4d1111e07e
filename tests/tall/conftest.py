"""Small tables that are treated as tall ones."""

import pytest

from skdash.selection import inputs
from skdash.selection.tall import reducer, reduction


@pytest.fixture
def reduced(monkeypatch):
    """Any table with more rows than columns is reduced, in blocks of a few rows."""
    monkeypatch.setattr(inputs, "_TALL_ROWS", 1)
    monkeypatch.setattr(inputs, "_TALL_ENTRIES", 0)
    monkeypatch.setattr(reducer, "_MOST_ROWS", 1)
    monkeypatch.setattr(reducer, "_ROWS_A_COLUMN", 2)
    monkeypatch.setattr(reducer, "_WINDOW", 3)
    monkeypatch.setattr(reduction, "_QR_ROWS", 1)
    monkeypatch.setattr(reduction, "_QR_ROWS_A_COLUMN", 1)
