import importlib
import inspect
import socket
import sys

import pytest
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_tests.integration_tests.vectorstores import EMBEDDING_SIZE, VectorStoreIntegrationTests
from langsmith import tracing_context

import nearenough as ne
from nearenough_client import AsyncClient
from nearenough_client.langchain import NearEnoughVectorStore

# The standard tests count on asyncio_mode = "auto", which would apply to the whole project.
for _, coroutine in inspect.getmembers(VectorStoreIntegrationTests, inspect.iscoroutinefunction):
    pytest.mark.asyncio(coroutine)


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """Tracing is off whatever the environment says, and an attempt to leave loopback fails the test."""
    for prefix in ("LANGSMITH", "LANGCHAIN"):
        monkeypatch.setenv(f"{prefix}_TRACING", "false")
        monkeypatch.setenv(f"{prefix}_TRACING_V2", "false")
    outside, resolve = [], socket.getaddrinfo

    def loopback_only(host, *arguments, **options):
        if host != "127.0.0.1":
            outside.append(host)
            raise OSError("tests stay on loopback")
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    with tracing_context(enabled=False):
        yield
    assert outside == []


class TestOverAnIndex(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self):
        with ne.Index.create(EMBEDDING_SIZE, metric="cosine") as index:
            yield NearEnoughVectorStore(index, self.get_embeddings())


class TestOverTheClient(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, client):
        return NearEnoughVectorStore(client.create("documents", EMBEDDING_SIZE, metric="cosine"), self.get_embeddings())


class Compass(Embeddings):
    def embed_query(self, text):
        return {"east": [1, 0], "nearly east": [1, 0.01], "north-east": [0.6, 0.8], "west": [-1, 0]}.get(text, [1, 0.2])

    def embed_documents(self, texts):
        return list(map(self.embed_query, texts))


TEXTS = ["east", "nearly east", "north-east", "west"]


@pytest.fixture(params=["index", "client"])
def store(request, client):
    index = client.create("compass", 2, metric="cosine") if request.param == "client" else None
    return NearEnoughVectorStore.from_texts(TEXTS, Compass(), [{"n": n} for n in range(4)], ids=TEXTS, index=index)


def texts(documents):
    return [document.page_content for document in documents]


def test_scores_are_distances_and_relevance_is_between_0_and_1(store):
    distances = [score for _, score in store.similarity_search_with_score("east", epsilon=0, delta=0)]
    assert distances == pytest.approx([0, 0, 0.4, 2], abs=1e-4)
    relevance = [score for _, score in store.similarity_search_with_relevance_scores("east")]
    assert relevance == pytest.approx([1, 1, 0.6, 0], abs=1e-4)


@pytest.mark.parametrize(("metric", "expected"), [("l2", [1, 1 / 3]), ("dot", [1, 0])])
def test_relevance_under_other_metrics(metric, expected):
    store = NearEnoughVectorStore.from_texts(["east", "west"], Compass(), metric=metric)
    assert [score for _, score in store.similarity_search_with_relevance_scores("east")] == pytest.approx(expected)


def test_retrievers_take_filters_thresholds_and_diversity(store):
    def retrieve(query, search_type, **options):
        return store.as_retriever(search_type=search_type, search_kwargs=options).invoke(query)

    found = retrieve("east", "similarity", k=1, filter={"n": {"$gte": 2}}, recall=1)
    assert found == [Document("north-east", id="north-east", metadata={"n": 2})]
    assert texts(retrieve("east", "similarity_score_threshold", score_threshold=0.9)) == ["east", "nearly east"]
    assert texts(retrieve("other", "similarity", k=2)) == ["nearly east", "east"]
    assert texts(retrieve("other", "mmr", k=2, fetch_k=3)) == ["nearly east", "north-east"]


def test_hybrid_search_finds_what_only_the_words_tell(store):
    with pytest.raises(ne.InputError, match=r"add_field\('page_content'"):
        store.similarity_search("far west", hybrid=True)
    store.index.add_field("page_content", {"kind": "text"})
    store.index.add_field("other", {"kind": "text"})
    hybrid = NearEnoughVectorStore(store.index, Compass(), hybrid=True)
    assert texts(hybrid.similarity_search("far west", k=1, hybrid=False)) == ["nearly east"]
    assert texts(store.as_retriever(search_kwargs={"k": 1, "hybrid": True}).invoke("far west")) == ["west"]
    scores = [1 / 64 + 1 / 61, 1 / 61]  # last by its vector and first by its words; first by its vector alone
    assert [score for _, score in hybrid.similarity_search_with_score("far west", k=2)] == pytest.approx(scores)
    relevance = [score for _, score in hybrid.similarity_search_with_relevance_scores("far west", k=2)]
    assert relevance == pytest.approx([1, scores[1] / scores[0]])
    assert texts(hybrid.similarity_search("far west", k=1, filter={"n": 2})) == ["north-east"]
    store.index.upsert({}, ids=["bare"], metadata=[{"page_content": "far west"}])
    assert texts(hybrid.max_marginal_relevance_search("far west", k=3, fetch_k=3)) == ["nearly east", "west"]


def test_delete_needs_ids_or_a_filter(store):
    with pytest.raises(ne.InputError):
        store.delete()
    assert store.delete(filter={"n": {"$lt": 3}})
    assert texts(store.similarity_search("east")) == ["west"]


def test_nothing_of_a_refused_batch_is_stored(store):
    with pytest.raises(ne.InputError, match="row 1 has 'page_content'"):
        store.add_texts(["a", "b"], [{}, {"page_content": "mine"}])
    with pytest.raises(ne.InputError, match="each of the 2 texts; got 1"):
        store.add_texts(["a", "b"], ids=["a"])
    assert (store.add_texts([]), len(store.index)) == ([], 4)


def test_an_index_that_was_built_otherwise_serves_too():
    index = ne.Index.build([[1, 0], [0, 1]], metadata=[{"title": "sunrise", "year": 1872}, {"title": 5}])
    store = NearEnoughVectorStore(index, Compass(), text_key="title")
    assert store.similarity_search("east", k=1) == [Document("sunrise", id="0", metadata={"year": 1872})]
    with pytest.warns(UserWarning, match="no text under 'title'.*text_key"):
        assert store.get_by_ids(["1"]) == [Document("", id="1", metadata={"title": 5})]


def test_a_lone_string_is_one_text(store):
    assert texts(store.get_by_ids(store.add_texts("hello"))) == ["hello"]
    assert len(NearEnoughVectorStore.from_texts("hello", Compass()).index) == 1


def test_replace_takes_old_documents_away(store):
    store.add_documents([Document("hello", metadata={"n": 0})], replace={"n": {"$lt": 2}})
    assert sorted(texts(store.similarity_search("east"))) == ["hello", "north-east", "west"]
    store.add_texts([], replace={"n": 0})
    assert len(store.index) == 2


def test_what_cannot_be_an_id_is_an_unknown_one(store):
    assert texts(store.get_by_ids(["", "west", "x" * 5000, "\ud800"])) == ["west"]
    assert store.get_by_ids([""]) == []
    store.delete(["", "west"])
    assert len(store.index) == 3


class AsyncCompass(Embeddings):
    embed_query = embed_documents = None  # calling either is a TypeError

    async def aembed_query(self, text):
        return Compass().embed_query(text)

    async def aembed_documents(self, texts):
        return Compass().embed_documents(texts)


@pytest.mark.parametrize(
    "refused", [{"metadatas": [{"a": object()}]}, {"metadatas": {"a": 1}}, {"ids": [""]}, {"ids": "a"}, {"replace": {}}]
)
def test_nothing_is_embedded_for_a_write_that_will_be_refused(refused):
    with pytest.raises(ne.InputError):
        NearEnoughVectorStore(ne.Index.create(2), AsyncCompass()).add_texts(["east"], **refused)


@pytest.mark.asyncio
async def test_async_methods_use_the_async_embedder():
    assert (await NearEnoughVectorStore.afrom_texts([], AsyncCompass())).index.dimension == 2
    store = await NearEnoughVectorStore.afrom_documents([Document("east", metadata={"n": 0})], AsyncCompass())
    await store.aadd_documents([Document("west"), Document("north-east")], replace={"n": 0})
    assert texts(await store.asimilarity_search("east")) == ["north-east", "west"]
    assert texts(await store.asearch("east", "mmr", k=1)) == ["north-east"]
    assert texts(await store.asearch("east", "similarity_score_threshold", score_threshold=0.5)) == ["north-east"]


@pytest.mark.asyncio
async def test_async_methods_are_hybrid_too():
    store = await NearEnoughVectorStore.afrom_texts(TEXTS, AsyncCompass(), hybrid=True)
    for kind, options in {"similarity": {}, "mmr": {"fetch_k": 1}}.items():
        assert texts(await store.asearch("far west", kind, k=1, **options)) == ["west"]
    assert texts(await store.asearch("far west", "similarity_score_threshold", score_threshold=0.9)) == ["west"]


@pytest.mark.asyncio
async def test_async_methods_make_no_blocking_request(client, monkeypatch):
    async with AsyncClient(client.url) as awaited:
        with monkeypatch.context() as patch:
            patch.setattr("httpx.Client.send", None)
            index = await awaited.create("compass", 2, metric="cosine")
            store = await NearEnoughVectorStore.afrom_texts(TEXTS[:3], AsyncCompass(), ids=TEXTS[:3], index=index)
            await store.aadd_texts(["west"], ids=["west"])
            await store.adelete(["east"])
            assert texts(await store.aget_by_ids(["east", "west"])) == ["west"]
            for kind in ("similarity", "mmr", "similarity_score_threshold"):
                threshold = {"score_threshold": 0.5} if "threshold" in kind else {}
                assert texts(await store.asearch("east", kind, k=1, **threshold)) == ["nearly east"]
        assert texts(store.get_by_ids(["west"])) == ["west"]


def test_a_store_may_start_without_texts():
    store = NearEnoughVectorStore.from_texts([], Compass())
    assert (store.index.dimension, store.max_marginal_relevance_search("east")) == (2, [])


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.delitem(sys.modules, "nearenough_client.langchain")
    monkeypatch.setitem(sys.modules, "langchain_core.documents", None)
    with pytest.raises(ne.MissingExtraError, match=r'pip install "\.\[langchain\]"'):
        importlib.import_module("nearenough_client.langchain")
