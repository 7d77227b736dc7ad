from tests.serving import server_thread


def test_backup_and_recover(run, trees_file, tmp_path):
    with server_thread(tmp_path / "old") as old, server_thread(tmp_path / "new") as new:
        run(f"build {trees_file} {old}/v1/indexes/trees")
        assert "1 index, 0 aliases" in run(f"backup {old} backups/monday").out
        assert list(run(f"recover backups/monday {new} --json").documents[0]["indexes"]) == ["trees"]
        assert run(f"query {new}/v1/indexes/trees --vector 3,3 -k 1").rows[1][1] == "elm"
        assert "--replace" in run(f"recover backups/monday {new}").error
        assert run(f"recover backups/monday {new} --replace").code == 0
        assert "use snapshot" in run(f"backup {old}/v1/indexes/trees tuesday").error
        assert "must be a server's" in run(f"recover {new} backups/monday").error
