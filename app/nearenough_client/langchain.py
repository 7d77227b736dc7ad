"""A LangChain vector store over an `Index` or a `RemoteIndex`."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np

from nearenough import Hit, Index, InputError, MissingExtraError, Point
from nearenough.checks import integer, real
from nearenough.types import Filter
from nearenough_client.index import RemoteIndex

try:
    from langchain_core.documents import Document
    from langchain_core.embeddings import Embeddings
    from langchain_core.vectorstores import VectorStore
    from langchain_core.vectorstores.utils import maximal_marginal_relevance
except ImportError as error:
    raise MissingExtraError.of("langchain", "the LangChain vector store") from error

TEXT_KEY = "page_content"


class NearEnoughVectorStore(VectorStore):
    """A document is a point whose metadata holds its text under `text_key`, beside its own fields.

    Searches take the options of `Index.search`: `filter`, `epsilon`, `delta`, `recall` and `budget`.
    """

    def __init__(self, index: Index | RemoteIndex, embedding: Embeddings, *, text_key: str = TEXT_KEY) -> None:
        self.index = index
        self._embedding = embedding
        self._text_key = text_key

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        index: Index | RemoteIndex | None = None,
        text_key: str = TEXT_KEY,
        **options: Any,
    ) -> Self:
        """Adds the texts to `index`, or builds one with the `options` of `Index.build`, by default under cosine."""
        if index is not None:
            if options:
                raise InputError(f"{min(options)} is for a new index: leave it out, or leave out index")
            store = cls(index, embedding, text_key=text_key)
            store.add_texts(texts, metadatas, ids=ids)
            return store
        names, documents = _labels(texts, metadatas, ids, text_key)
        options.setdefault("metric", "cosine")
        vectors = embedding.embed_documents(texts) if texts else np.empty((0, len(embedding.embed_query("size"))))
        return cls(Index.build(vectors, ids=names, metadata=documents, **options), embedding, text_key=text_key)

    @property
    def embeddings(self) -> Embeddings:
        return self._embedding

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **ignored: Any,  # LangChain's indexing passes batch_size to every store
    ) -> list[str]:
        """Adds or overwrites documents, all or none. One without an id gets a random one."""
        texts = list(texts)
        names, documents = _labels(texts, metadatas, ids, self._text_key)
        if texts:
            self.index.upsert(self._embedding.embed_documents(texts), ids=names, metadata=documents)
        return names

    def delete(self, ids: list[str] | None = None, *, filter: Filter | None = None, **ignored: Any) -> bool:
        """By ids or by a filter. With neither it raises, where some stores would delete everything."""
        self.index.delete(ids, filter=filter)
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        return [self._document(point) for point in self.index.get(ids)]

    def similarity_search(self, query: str, k: int = 4, **options: Any) -> list[Document]:
        return self.similarity_search_by_vector(self._embedding.embed_query(query), k, **options)

    def similarity_search_by_vector(self, embedding: list[float], k: int = 4, **options: Any) -> list[Document]:
        return [self._document(hit) for hit in self.index.search(embedding, k=k, **options)]

    def similarity_search_with_score(self, query: str, k: int = 4, **options: Any) -> list[tuple[Document, float]]:
        """A score is the index's distance: smaller is nearer."""
        answer = self.index.search(self._embedding.embed_query(query), k=k, **options)
        return [(self._document(hit), hit.distance) for hit in answer]

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **options: Any
    ) -> list[Document]:
        vector = self._embedding.embed_query(query)
        return self.max_marginal_relevance_search_by_vector(vector, k, fetch_k, lambda_mult, **options)

    def max_marginal_relevance_search_by_vector(
        self, embedding: list[float], k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **options: Any
    ) -> list[Document]:
        """Picks k of the `fetch_k` nearest that differ from each other, by cosine."""
        fetched = max(integer("k", k), integer("fetch_k", fetch_k))
        answer = self.index.search(embedding, k=fetched, include_vectors=True, **options)
        vectors = [np.asarray(hit.vector).tolist() for hit in answer]
        picked = maximal_marginal_relevance(np.array(embedding), vectors, real("lambda_mult", lambda_mult, least=0), k)
        return [self._document(answer[rank]) for rank in picked]

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        """From a distance to a relevance in [0, 1]."""
        if self.index.metric == "cosine":
            return lambda distance: max(0.0, 1 - distance)
        if self.index.metric == "dot":
            return lambda distance: min(1.0, max(0.0, -distance))
        return lambda distance: 1 / (1 + distance)

    def _document(self, point: Hit | Point) -> Document:
        fields = dict(point.metadata)
        text = fields.pop(self._text_key) if isinstance(fields.get(self._text_key), str) else ""
        return Document(id=str(point.id), page_content=text, metadata=fields)


def _labels(
    texts: list[str], metadatas: list[dict[str, Any]] | None, ids: Sequence[str | None] | None, text_key: str
) -> tuple[list[str], list[dict[str, Any]]]:
    """Ids and metadata, checked before the texts are embedded, which may cost money."""
    for name, given in (("ids", ids), ("metadatas", metadatas)):
        if given is not None and len(given) != len(texts):
            raise InputError(f"{name} must have an entry for each of the {len(texts)} texts; got {len(given)}")
    documents = []
    for row, (text, fields) in enumerate(zip(texts, metadatas or [{}] * len(texts), strict=True)):
        if fields and text_key in fields:
            raise InputError(f"metadatas: row {row} has {text_key!r}, where the text is kept: choose another text_key")
        documents.append({**(fields or {}), text_key: text})
    return [str(uuid.uuid4()) if id is None else id for id in ids or [None] * len(texts)], documents
