import pytest

from tests.search.shop import Shop


@pytest.fixture(scope="session")
def shop():
    """Tests leave it as it is."""
    return Shop()


@pytest.fixture(scope="session")
def shop_l2():
    return Shop("l2")
