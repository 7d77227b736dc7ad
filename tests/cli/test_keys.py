from tests.serving import server_thread


def test_a_key_is_made_used_listed_and_revoked(run, tmp_path, trees_file, monkeypatch):
    with server_thread(tmp_path / "data", api_key="admin") as url:
        monkeypatch.setenv("NEARENOUGH_API_KEY", "admin")
        trees = f"{url}/v1/indexes/trees"
        assert run(f"build {trees_file} {trees}").code == 0
        assert "whole server" in run(f"create-key {trees}").error
        [[key]] = run(f"create-key {url} --index trees --name elms --expires 2999-01-01 --filter", '{"age":80}').rows
        [made] = run(f"keys {url} --json").documents[0]["keys"]
        assert run(f"keys {url}").rows[1][:5] == [made["id"], "elms", "read", "2999-01-01T00:00:00+00:00", '["trees"]']

        monkeypatch.setenv("NEARENOUGH_API_KEY", key)
        assert [hit["id"] for hit in run(f"query {trees} --vector 0,0 --json").documents[0]["hits"]] == ["elm"]
        assert "own write key" in run(f"revoke-key {url} {made['id']}").error

        monkeypatch.setenv("NEARENOUGH_API_KEY", "admin")
        assert run(f"revoke-key {url} {made['id']}").code == 0
        assert run(f"keys {url}").out == "No keys.\n"
