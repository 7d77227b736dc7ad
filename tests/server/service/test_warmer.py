from nearenough.catalog import Catalog
from nearenough.filters import column
from tests.server.calling import Hold, refusal, serving
from tests.serving import wait_for


def test_the_paths_in_use_are_warm_before_a_restarted_server_is_ready(tmp_path, monkeypatch):
    with serving(tmp_path) as http:
        for name in ("a", "unfiltered"):
            http.line(name, 50)
        http.ask("a/points/count", filter={"i": 1, "absent": 1})
    for settings in ({}, {"read_only": True}):  # so a start without any filter forgets nothing
        hold = Hold(monkeypatch, Catalog, "prepare_filters")
        with serving(tmp_path, **settings) as http, monkeypatch.context() as patch:
            with hold:
                hold.reached()
                refusal(http.get("/readyz"), 503, "UnavailableError")
                assert http.count("a") == 50
            wait_for(lambda: http.get("/readyz").is_success)
            assert [call[1:] for call in hold.calls] == [("a", ["i"])]
            if settings:
                patch.delattr(column.Column, "__init__")  # no posting list can be built from here on
                assert http.ask("a/points/count", filter={"i": {"$lt": 7}}) == {"count": 7}
