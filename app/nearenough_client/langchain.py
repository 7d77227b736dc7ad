"""A LangChain vector store over an `Index`, a `RemoteIndex` or an `AsyncRemoteIndex`."""

import asyncio
import uuid
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ParamSpec, Self, TypeAlias, TypeVar

import numpy as np

from nearenough import Hit, Index, InputError, MissingExtraError, Point, filters
from nearenough.checks import integer, real, shown
from nearenough.columns.ids import Ids
from nearenough.columns.metadata import checked_metadata
from nearenough.types import Filter
from nearenough_client.awaited import AsyncRemoteIndex
from nearenough_client.index import RemoteIndex
from nearenough_client.waiting import on_loop

try:
    from langchain_core.documents import Document
    from langchain_core.embeddings import Embeddings
    from langchain_core.vectorstores import VectorStore
    from langchain_core.vectorstores.utils import maximal_marginal_relevance
except ImportError as error:
    raise MissingExtraError.of("langchain", "the LangChain vector store") from error

P = ParamSpec("P")
T = TypeVar("T")
AnyIndex: TypeAlias = Index | RemoteIndex | AsyncRemoteIndex

TEXT_KEY = "page_content"


class NearEnoughVectorStore(VectorStore):
    """A document is a point whose metadata holds its text under `text_key`, beside its own fields.

    Searches take the options of `Index.search`, such as `filter` and `recall`. A `hybrid` one also looks for the
    query's words, in the text field named `text_key`, and fuses both lists. The store's `hybrid` is their default.
    """

    def __init__(
        self, index: AnyIndex, embedding: Embeddings, *, text_key: str = TEXT_KEY, hybrid: bool = False
    ) -> None:
        self.index = _plain(index)
        self._embedding = embedding
        self._text_key = text_key
        self._hybrid = hybrid
        if hybrid:
            _require_text_field(self.index, text_key)

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        index: AnyIndex | None = None,
        text_key: str = TEXT_KEY,
        hybrid: bool = False,
        **options: Any,
    ) -> Self:
        """Adds the texts to `index`, or builds one with the `options` of `Index.build`, by default under cosine."""
        batch = _Batch(texts, metadatas, ids, text_key)
        options = _build_options(index, options, text_key, hybrid)
        vectors = batch.embedded(embedding)
        if index is None and not batch.texts:
            vectors = np.empty((0, len(embedding.embed_query("size"))))
        return cls(batch.store(vectors, index, options), embedding, text_key=text_key, hybrid=hybrid)

    @classmethod
    async def afrom_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        index: AnyIndex | None = None,
        text_key: str = TEXT_KEY,
        hybrid: bool = False,
        **options: Any,
    ) -> Self:
        batch = _Batch(texts, metadatas, ids, text_key)
        options = _build_options(index, options, text_key, hybrid)
        vectors = await batch.aembedded(embedding)
        if index is None and not batch.texts:
            vectors = np.empty((0, len(await embedding.aembed_query("size"))))
        return cls(
            await _awaited(index, batch.store, vectors, index, options), embedding, text_key=text_key, hybrid=hybrid
        )

    @property
    def embeddings(self) -> Embeddings:
        return self._embedding

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        replace: Filter | None = None,
        **ignored: Any,  # LangChain's indexing passes batch_size to every store
    ) -> list[str]:
        """Adds or overwrites documents, all or none; those that match `replace` go. Missing ids are drawn at random."""
        batch = _Batch(texts, metadatas, ids, self._text_key, replace)
        batch.store(batch.embedded(self._embedding), self.index, {})
        return batch.ids

    async def aadd_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        replace: Filter | None = None,
        **ignored: Any,
    ) -> list[str]:
        batch = _Batch(texts, metadatas, ids, self._text_key, replace)
        await _awaited(self.index, batch.store, await batch.aembedded(self._embedding), self.index, {})
        return batch.ids

    def delete(self, ids: list[str] | None = None, *, filter: Filter | None = None, **ignored: Any) -> bool:
        """By ids or by a filter. With neither it raises, where some stores would delete everything."""
        self.index.delete(None if ids is None else _possible(ids), filter=filter)
        return True

    async def adelete(self, ids: list[str] | None = None, *, filter: Filter | None = None, **ignored: Any) -> bool:
        return await _awaited(self.index, self.delete, ids, filter=filter)

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        return [self._document(point) for point in self.index.get(_possible(ids))]

    async def aget_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        return await _awaited(self.index, self.get_by_ids, ids)

    def similarity_search(self, query: str, k: int = 4, **options: Any) -> list[Document]:
        return [document for document, _ in self.similarity_search_with_score(query, k, **options)]

    async def asimilarity_search(self, query: str, k: int = 4, **options: Any) -> list[Document]:
        return [document for document, _ in await self.asimilarity_search_with_score(query, k, **options)]

    def similarity_search_by_vector(self, embedding: list[float], k: int = 4, **options: Any) -> list[Document]:
        return [document for document, _ in self._scored(embedding, k, options)]

    async def asimilarity_search_by_vector(self, embedding: list[float], k: int = 4, **options: Any) -> list[Document]:
        return await _awaited(self.index, self.similarity_search_by_vector, embedding, k, **options)

    def similarity_search_with_score(self, query: str, k: int = 4, **options: Any) -> list[tuple[Document, float]]:
        """A score is the distance, where smaller is nearer; but that of a hybrid search is better when higher."""
        options = self._with_words(query, options)
        return self._scored(self._embedding.embed_query(query), k, options)

    async def asimilarity_search_with_score(
        self, query: str, k: int = 4, **options: Any
    ) -> list[tuple[Document, float]]:
        options = self._with_words(query, options)
        return await _awaited(self.index, self._scored, await self._embedding.aembed_query(query), k, options)

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **options: Any
    ) -> list[Document]:
        options, vector = self._with_words(query, options), self._embedding.embed_query(query)
        return self.max_marginal_relevance_search_by_vector(vector, k, fetch_k, lambda_mult, **options)

    async def amax_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **options: Any
    ) -> list[Document]:
        options, vector = self._with_words(query, options), await self._embedding.aembed_query(query)
        return await self.amax_marginal_relevance_search_by_vector(vector, k, fetch_k, lambda_mult, **options)

    def max_marginal_relevance_search_by_vector(
        self, embedding: list[float], k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **options: Any
    ) -> list[Document]:
        """Picks k of the `fetch_k` nearest that differ from each other, by cosine."""
        fetched = max(integer("k", k), integer("fetch_k", fetch_k))
        found, field = self.index.search(embedding, k=fetched, include_vectors=True, **options), options.get("field")
        hits = [(hit, hit.vector if field in (None, self._text_key) else hit.vectors.get(field)) for hit in found]
        answer = [hit for hit, vector in hits if vector is not None]  # words may find a point that has none
        vectors = [vector.tolist() for _, vector in hits if vector is not None]
        picked = maximal_marginal_relevance(np.array(embedding), vectors, real("lambda_mult", lambda_mult, least=0), k)
        return [self._document(answer[rank]) for rank in picked]

    async def amax_marginal_relevance_search_by_vector(
        self, embedding: list[float], k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **options: Any
    ) -> list[Document]:
        search = self.max_marginal_relevance_search_by_vector
        return await _awaited(self.index, search, embedding, k, fetch_k, lambda_mult, **options)

    def _similarity_search_with_relevance_scores(
        self, query: str, k: int = 4, **options: Any
    ) -> list[tuple[Document, float]]:
        return self._relevance(self.similarity_search_with_score(query, k, **options), query, options)

    async def _asimilarity_search_with_relevance_scores(
        self, query: str, k: int = 4, **options: Any
    ) -> list[tuple[Document, float]]:
        return self._relevance(await self.asimilarity_search_with_score(query, k, **options), query, options)

    def _relevance(
        self, scored: list[tuple[Document, float]], query: str, options: dict[str, Any]
    ) -> list[tuple[Document, float]]:
        """Fused scores have no scale of their own, so they are measured against the best."""
        if self._with_words(query, options).get("text") is None:
            relevance = self._select_relevance_score_fn()
            return [(document, relevance(distance)) for document, distance in scored]
        best = max((score for _, score in scored), default=0)
        return [(document, max(0, score / best) if best > 0 else 0) for document, score in scored]

    def _with_words(self, query: str, options: dict[str, Any]) -> dict[str, Any]:
        options = dict(options)
        if not options.pop("hybrid", self._hybrid):
            return options
        _require_text_field(self.index, self._text_key)
        return {"text": query, "field": self._text_key} | options

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        """From a distance to a relevance in [0, 1]."""
        if self.index.metric == "cosine":
            return lambda distance: max(0.0, 1 - distance)
        if self.index.metric == "dot":
            return lambda distance: min(1.0, max(0.0, -distance))
        return lambda distance: 1 / (1 + distance)

    def _scored(self, vector: list[float], k: int, options: dict[str, Any]) -> list[tuple[Document, float]]:
        hits = self.index.search(vector, k=k, **options)
        return [(self._document(hit), (hit.score or 0.0) if hit.distance is None else hit.distance) for hit in hits]

    def _document(self, point: Hit | Point) -> Document:
        fields = dict(point.metadata)
        if isinstance(fields.get(self._text_key), str):
            text = fields.pop(self._text_key)
            return Document(text, id=str(point.id), metadata=fields)
        remedy = "give text_key the key of the metadata that holds the texts"
        warnings.warn(f"a point has no text under {self._text_key!r}, so its document is empty: {remedy}", stacklevel=2)
        return Document("", id=str(point.id), metadata=fields)


class _Batch:
    """Documents to add, checked before their texts are embedded, which may cost money."""

    def __init__(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None,
        ids: Sequence[str | None] | None,
        text_key: str,
        replace: Filter | None = None,
    ) -> None:
        self.texts = [texts] if isinstance(texts, str) else list(texts)
        count = len(self.texts)
        for name, given in (("ids", ids), ("metadatas", metadatas)):
            if isinstance(given, str | Mapping):
                raise InputError(f"{name} must be a list with an entry for each text; got {shown(given)}")
            if given is not None and len(given) != count:
                raise InputError(f"{name} must have an entry for each of the {count} texts; got {len(given)}")
        self.ids = [str(uuid.uuid4()) if id is None else id for id in ids or [None] * count]
        self._metadata, self._replace = [], replace
        for row, (text, fields) in enumerate(zip(self.texts, metadatas or [{}] * count, strict=True)):
            if fields and text_key in fields:
                raise InputError(
                    f"metadatas: row {row} has {text_key!r}, which holds the text: choose another text_key"
                )
            self._metadata.append({**(fields or {}), text_key: text})
        Ids.checked(self.ids)
        checked_metadata(self._metadata, count)
        if replace is not None:
            filters.parse_narrowing(replace, "replace")

    def embedded(self, embedding: Embeddings) -> Any:
        return embedding.embed_documents(self.texts) if self.texts else []

    async def aembedded(self, embedding: Embeddings) -> Any:
        return await embedding.aembed_documents(self.texts) if self.texts else []

    def store(self, vectors: Any, index: AnyIndex | None, options: dict[str, Any]) -> Index | RemoteIndex:
        """In `index`, or in a new one with these build options."""
        if index is None:
            options = {"metric": "cosine"} | options
            return Index.build(vectors, ids=self.ids, metadata=self._metadata, **options)
        index = _plain(index)
        if self.texts:
            index.upsert(vectors, ids=self.ids, metadata=self._metadata, replace=self._replace)
        elif self._replace is not None:
            index.delete(filter=self._replace)
        return index


def _plain(index: AnyIndex) -> Index | RemoteIndex:
    return index.blocking if isinstance(index, AsyncRemoteIndex) else index


async def _awaited(index: AnyIndex | None, work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """Work on a server's index runs on the event loop, as `AsyncClient` has it; on a local one, in a thread."""
    if isinstance(index, RemoteIndex | AsyncRemoteIndex):
        return await on_loop(work, *args, **kwargs)
    return await asyncio.to_thread(work, *args, **kwargs)


def _build_options(index: AnyIndex | None, options: dict[str, Any], text_key: str, hybrid: bool) -> dict[str, Any]:
    """What would be refused is refused here, before anything is embedded."""
    if index is None:
        return (
            options | {"fields": {text_key: {"kind": "text"}, **(options.get("fields") or {})}} if hybrid else options
        )
    if options:
        raise InputError(f"{min(options)} is for a new index: leave it out, or leave out index")
    if hybrid:
        _require_text_field(index, text_key)
    return options


def _require_text_field(index: AnyIndex, name: str) -> None:
    if index.fields.get(name, {}).get("kind") != "text":
        raise InputError(f"hybrid search needs a text field: call index.add_field({name!r}, {{'kind': 'text'}})")


def _possible(ids: Sequence[str]) -> Sequence[str]:
    """Without the strings that cannot be ids. To LangChain they are unknown ids, which are no error."""

    def is_id(id: str) -> bool:
        try:
            Ids.checked([id])
        except InputError:
            return not isinstance(id, str)  # for the index to refuse
        return True

    return ids if isinstance(ids, str) else list(filter(is_id, ids))
