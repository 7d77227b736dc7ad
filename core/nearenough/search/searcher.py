"""`search` and `search_many`, written once for an index in this process and for one on a server."""

from abc import ABC, abstractmethod
from typing import Any

from nearenough.answers import Answer
from nearenough.declarations import takes
from nearenough.search.options import Batch, Search


class Searcher(ABC):
    @takes(Search)
    def search(self, query: Any = None, **options: Any) -> Answer:
        """The k nearest points to a vector, or to the point `id`, which is then left out.

        With probability 1 - delta, each returned distance is within 1 + epsilon of the true one of its rank. They are
        0.01 and 0.02 unless they are given, or `recall` stands in for both. `mean_recall` promises less, and can be far
        faster: the expected recall over all queries that ask for it.

        `text` searches a text field, and beside a vector both searches are fused. `fuse` and `among` combine any
        searches, `like` starts from examples, and `group_by` or `diversity` keeps the hits from repeating each other.
        """
        return self._search(Search.asking(query, options))[0]

    @takes(Batch)
    def search_many(self, queries: Any = None, **options: Any) -> list[Answer]:
        """`search` for each row of a matrix, or for each of `searches`, on all threads and one state of the index.

        A client splits a large matrix, but never `searches`, over several requests, between which writes may land.
        """
        options["queries"] = queries
        return self._search(Batch.of(options))

    @abstractmethod
    def _search(self, asked: Search | Batch) -> list[Answer]:
        """An answer for each query."""
