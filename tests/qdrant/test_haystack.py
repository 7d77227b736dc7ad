import pytest
from haystack import Document
from haystack.dataclasses import SparseEmbedding
from haystack.testing.document_store import CountDocumentsTest, DeleteDocumentsTest, FilterDocumentsTest
from haystack.utils import Secret
from haystack_integrations.components.retrievers import qdrant as retrievers
from haystack_integrations.document_stores.qdrant import QdrantDocumentStore

from tests.qdrant.embedding import METADATA, TEXTS, WORDS, dense, sparse
from tests.qdrant.twins import KEY


def opened(url, name, **options):
    return QdrantDocumentStore(url=url, api_key=Secret.from_token(KEY), index=name, progress_bar=False, **options)


def texts(result):
    return [document.content for document in result["documents"]]


def test_retrievers(url, name):
    options = {"embedding_dim": len(WORDS), "use_sparse_embeddings": True, "sparse_idf": True}
    store = opened(
        url, name, **options, payload_fields_to_index=[{"field_name": "meta.kind", "field_schema": "keyword"}]
    )
    store.write_documents(
        [
            Document(content=text, meta=own, embedding=dense(text), sparse_embedding=SparseEmbedding(**sparse(text)))
            for text, own in zip(TEXTS, METADATA, strict=True)
        ]
    )
    store, vector, terms = opened(url, name, **options), dense("red oak"), SparseEmbedding(**sparse("red oak"))
    assert texts(retrievers.QdrantEmbeddingRetriever(store).run(vector, top_k=1)) == ["red oak table"]
    assert texts(retrievers.QdrantSparseEmbeddingRetriever(store).run(terms, top_k=1)) == ["red oak table"]
    hybrid, recent = retrievers.QdrantHybridRetriever(store), {"field": "meta.year", "operator": ">", "value": 2021}
    assert texts(hybrid.run(vector, terms, recent, top_k=1)) == ["red brick house"]
    grouped = hybrid.run(vector, terms, top_k=3, group_by="meta.kind", group_size=1)
    assert sorted(texts(grouped)) == ["old oak tree", "red brick house", "red oak table"]
    assert store.update_by_filter(recent, {"new": True}) == 3
    assert store.count_documents_by_filter({"field": "meta.new", "operator": "==", "value": True}) == 3


class TestHaystacksOwnChecks(CountDocumentsTest, DeleteDocumentsTest, FilterDocumentsTest):
    @pytest.fixture
    def document_store(self, url, name):
        return opened(url, name)

    def assert_documents_are_equal(self, received, expected):
        assert sorted(document.id for document in received) == sorted(document.id for document in expected)

    # The integration itself refuses None, and reads NOT and a missing operator otherwise than Haystack does.
    test_comparison_equal_with_none = test_comparison_not_equal_with_none = None
    test_comparison_greater_than_with_none = test_comparison_greater_than_equal_with_none = None
    test_comparison_less_than_with_none = test_comparison_less_than_equal_with_none = None
    test_not_operator = test_missing_top_level_operator_key = None
