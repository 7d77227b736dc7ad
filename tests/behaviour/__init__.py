"""What every index must do, wherever it lives. To hold another kind to it, supply the one fixture `backend`:

class TestSharded(Behaviour):
    @pytest.fixture
    def backend(self, url_of_a_sharded_server):
        with Served(url_of_a_sharded_server, shards=3) as backend:
            yield backend
"""

import pytest

_PARTS = (
    "auditing",
    "browsing",
    "combining",
    "converting",
    "copying",
    "fields",
    "paging",
    "refusing",
    "searching",
    "writing",
)
pytest.register_assert_rewrite(*(f"{__name__}.{name}" for name in _PARTS))

from tests.behaviour.auditing import Auditing  # noqa: E402
from tests.behaviour.backends import Local, Served  # noqa: E402
from tests.behaviour.browsing import Browsing  # noqa: E402
from tests.behaviour.combining import Combining  # noqa: E402
from tests.behaviour.converting import Converting  # noqa: E402
from tests.behaviour.copying import Copying  # noqa: E402
from tests.behaviour.fields import Fields  # noqa: E402
from tests.behaviour.paging import Paging  # noqa: E402
from tests.behaviour.refusing import Refusing  # noqa: E402
from tests.behaviour.searching import Searching  # noqa: E402
from tests.behaviour.writing import Writing  # noqa: E402

__all__ = ["Behaviour", "Local", "Served"]


class Behaviour(Converting, Searching, Fields, Paging, Combining, Browsing, Auditing, Writing, Copying, Refusing):
    pass
