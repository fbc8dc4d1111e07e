import pytest

from tests.portfolio.helpers import market


@pytest.fixture
def X():
    """120 days of 8 assets' returns."""
    return market()
