import uuid
from types import SimpleNamespace

import numpy as np
from mem0.vector_stores.qdrant import Qdrant

from tests.qdrant.embedding import METADATA, TEXTS, WORDS, dense, sparse
from tests.qdrant.twins import KEY


class Encoder:
    """In place of fastembed's, which would download a model."""

    def embed(self, texts):
        return [SimpleNamespace(**{part: np.array(own) for part, own in sparse(text).items()}) for text in texts]


def texts(hits):
    return [hit.payload["data"] for hit in hits]


def test_a_store(url, client, name):
    store, ids = Qdrant(name, len(WORDS), url=url, api_key=KEY), [str(uuid.UUID(int=row)) for row in range(5)]
    store._bm25_encoder = Encoder()
    payloads = [
        {"data": text, "user_id": "ann" if row < 4 else "bob", "at": f"{own['year']}-01-01T00:00:00Z", **own}
        for row, (text, own) in enumerate(zip(TEXTS, METADATA, strict=True))
    ]
    store.insert(list(map(dense, TEXTS)), payloads, ids)
    assert client.get_collection(name).payload_schema["user_id"].points == 5
    assert Qdrant(name, len(WORDS), url=url, api_key=KEY)._has_bm25_slot

    assert texts(store.search("", dense("old stone house"), 1, {"user_id": "bob"})) == ["old stone house"]
    assert texts(store.search("", dense("oak"), 1, {"at": {"gte": "2021-01-01"}})) == ["red oak table"]
    assert texts(store.keyword_search("stone brick", 5, {"user_id": "ann"})) == ["red brick house"]
    assert [texts(hits) for hits in store.search_batch(["", ""], [dense("elm"), dense("table")])] == [
        [TEXTS[2]],
        [TEXTS[1]],
    ]

    store.update(ids[0], payload={"user_id": "bob"})
    store.update(ids[0], vector=dense("brick"))
    store.delete(ids[4])
    assert texts(store.list({"user_id": "bob"})[0]) == ["old oak tree"]
    assert store.search("", dense("brick"), 1)[0].id == ids[0]
    store.reset()
    assert store.get(ids[0]) is None
