from tests.client.qdrant_mock import qdrant_mock


def test_migrate_gives_qdrant_its_own_key_and_no_other(run, place, monkeypatch):
    with qdrant_mock() as qdrant:
        qdrant.key = "theirs"
        assert "QDRANT_API_KEY" in run("migrate", qdrant.url, place).error
        monkeypatch.setenv("QDRANT_API_KEY", "theirs")
        monkeypatch.setenv("NEARENOUGH_API_KEY", "our-own-secret")
        assert "5 points with 'title' (dense)" in run("migrate", qdrant.url, place).out
        assert "our-own-secret" not in str(qdrant.seen)
    assert run(f"info {place} --json").documents[0]["count"] == 5
