import pytest
from langchain_core.embeddings import Embeddings
from langchain_qdrant import QdrantVectorStore, RetrievalMode, SparseEmbeddings, SparseVector
from langchain_qdrant.qdrant import QdrantVectorStoreError
from qdrant_client import models

from tests.qdrant.embedding import METADATA, TEXTS, dense, sparse
from tests.qdrant.twins import KEY


class Dense(Embeddings):
    def embed_query(self, text):
        return dense(text)

    def embed_documents(self, texts):
        return list(map(dense, texts))


class Sparse(SparseEmbeddings):
    def embed_query(self, text):
        return SparseVector(**sparse(text))

    def embed_documents(self, texts):
        return list(map(self.embed_query, texts))


def texts(documents):
    return [document.page_content for document in documents]


@pytest.mark.parametrize("mode", list(RetrievalMode))
def test_a_store(url, name, mode):
    options = {
        "url": url,
        "api_key": KEY,
        "collection_name": name,
        "retrieval_mode": mode,
        "sparse_embedding": Sparse(),
    }
    QdrantVectorStore.from_texts(TEXTS, Dense(), METADATA, **options)
    store = QdrantVectorStore.from_existing_collection(embedding=Dense(), **options)
    assert texts(store.similarity_search("red oak", k=1)) == ["red oak table"]
    recent = models.Filter(must=[{"key": "metadata.year", "range": {"gte": 2022}}])
    assert texts(store.similarity_search("red oak", k=1, filter=recent)) == ["red brick house"]

    [id] = store.add_texts(["tall stone table"])
    assert texts(store.get_by_ids([id])) == ["tall stone table"]
    assert store.delete([id])
    assert store.get_by_ids([id]) == []


def test_scores_diversity_and_a_wrong_distance(url, name):
    options = {"url": url, "api_key": KEY, "collection_name": name}
    store = QdrantVectorStore.from_texts(TEXTS, Dense(), METADATA, **options)
    [(best, score)] = store.similarity_search_with_score("old oak tree", score_threshold=0.9)
    assert (best.metadata["year"], score) == (2020, pytest.approx(1))
    diverse = store.max_marginal_relevance_search("old oak tree", k=2, fetch_k=5, lambda_mult=0.9)
    assert texts(diverse) == ["old oak tree", "red brick house"]
    with pytest.raises(QdrantVectorStoreError, match="COSINE"):
        QdrantVectorStore.from_existing_collection(embedding=Dense(), distance=models.Distance.DOT, **options)
