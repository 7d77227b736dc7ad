import asyncio
import uuid

import pytest
from llama_index.core.schema import NodeRelationship, RelatedNodeInfo, TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters, VectorStoreQuery
from llama_index.vector_stores.qdrant import QdrantVectorStore

from tests.qdrant.embedding import METADATA, TEXTS, dense, sparse
from tests.qdrant.twins import KEY


def encoded(texts):
    return [sparse(text)["indices"] for text in texts], [sparse(text)["values"] for text in texts]


def filled(url, name, **options):
    store = QdrantVectorStore(name, url=url, api_key=KEY, **options)
    store.add(
        [
            TextNode(
                id_=str(uuid.UUID(int=row)),
                text=text,
                embedding=dense(text),
                metadata=own,
                relationships={NodeRelationship.SOURCE: RelatedNodeInfo(node_id=own["kind"])},
            )
            for row, (text, own) in enumerate(zip(TEXTS, METADATA, strict=True))
        ]
    )
    return store


def asked(text, **options):
    return VectorStoreQuery(query_embedding=dense(text), query_str=text, similarity_top_k=1, **options)


def texts(nodes):
    return [node.text for node in nodes]


@pytest.mark.parametrize("mode", ["default", "sparse", "hybrid"])
def test_a_store(url, name, mode):
    store = filled(url, name, enable_hybrid=mode != "default", sparse_doc_fn=encoded, sparse_query_fn=encoded)
    assert texts(store.query(asked("red oak", mode=mode)).nodes) == ["red oak table"]
    assert texts(asyncio.run(store.aquery(asked("tall elm", mode=mode))).nodes) == ["tall elm tree"]
    store.delete("table")
    assert texts(store.query(asked("red oak brick", mode=mode)).nodes) == ["red brick house"]
    assert len(store.get_nodes()) == 4


def test_filters_and_a_second_store_of_one_name(url, name):
    late = QdrantVectorStore(name, url=url, api_key=KEY)  # it finds no collection, so it will try to make one
    store = filled(url, name)
    late.add([TextNode(id_=str(uuid.UUID(int=9)), text="oak", embedding=dense("oak"))])
    for key, operator, value, expected in [
        ("year", ">=", 2023, TEXTS[3:]),
        ("kind", "in", ["table", "none"], [TEXTS[1]]),
        ("kind", "nin", ["tree", "house"], [TEXTS[1]]),
        ("kind", "text_match", "table", [TEXTS[1]]),
        ("kind", "is_empty", None, ["oak"]),
    ]:
        filters = MetadataFilters(filters=[MetadataFilter(key=key, operator=operator, value=value)])
        assert texts(store.get_nodes(filters=filters)) == expected
