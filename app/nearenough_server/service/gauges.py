"""The state of the service and its indexes, read at each scrape of /metrics."""

from collections.abc import Iterator
from contextlib import suppress
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from nearenough import NearEnoughError, RecallReport
from nearenough.storage.store import failed_deletes
from nearenough_server.http.connections import Reason
from nearenough_server.service.callers import Caller
from nearenough_server.service.state import Service

_OF_AN_INDEX = {
    "count": ("points", "Live points"),
    "segments": ("segments", "Segments"),
    "recent": ("merge_backlog_points", "Points that wait for a merge, and are scanned exactly meanwhile"),
    "deleted": ("deleted_points", "Deleted points that still take space"),
    "disk_bytes": ("disk_bytes", "The size of the index's files"),
}
_OF_A_STREAM = {
    "asked": (GaugeMetricFamily, "The mean recall that a stream of queries asks for"),
    "measured": (GaugeMetricFamily, "Its mean recall so far, as the audits estimate it"),
    "queries": (CounterMetricFamily, "Its queries"),
    "audits": (CounterMetricFamily, "Those that ran both searches"),
    "loss": (CounterMetricFamily, "The sum of 1 - recall over its queries, as the audits estimate it"),
}
_MOST_STREAMS = 8  # of an index: the busiest. Callers choose what labels a stream


class Gauges(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        service = self._service
        descriptions = Caller("read", service.catalog).descriptions()
        for field, (name, about) in _OF_AN_INDEX.items():
            gauge = GaugeMetricFamily(f"nearenough_{name}", about, labels=("index",))
            for description in descriptions:
                gauge.add_metric([description["name"]], description[field])
            yield gauge
        yield from self._recall([description["name"] for description in descriptions])
        yield GaugeMetricFamily(
            "nearenough_damaged_indexes", "Indexes that cannot serve", len(service.catalog.damaged())
        )
        yield GaugeMetricFamily("nearenough_view_age_seconds", "Since the last look at the store", service.follower.age)
        yield GaugeMetricFamily("nearenough_requests_in_flight", "Requests that run or wait", service.load.requests)
        waiting = service.query_slots.waiting + service.batch_slots.waiting
        yield GaugeMetricFamily("nearenough_waiting_searches", "Searches that wait for a compute thread", waiting)
        yield GaugeMetricFamily("nearenough_buffered_bytes", "The memory of large requests", service.load.bytes)
        yield GaugeMetricFamily("nearenough_connections", "Open connections", service.connections.open)
        dropped = CounterMetricFamily("nearenough_dropped_connections", "Cut off by the server", labels=("reason",))
        for reason in get_args(Reason):
            dropped.add_metric([reason], service.connections.dropped[reason])
        yield dropped
        yield GaugeMetricFamily("nearenough_unfinished_jobs", "Jobs that run or wait", service.jobs.unfinished())
        if service.cluster:
            actors = GaugeMetricFamily("nearenough_actors", "Ray actors that hold shards", labels=("state",))
            ready = [actor.ready for actor in service.cluster.status()]
            actors.add_metric(["ready"], sum(ready))
            actors.add_metric(["down"], len(ready) - sum(ready))
            yield actors
        yield CounterMetricFamily("nearenough_failed_deletes", "Deletes that the store failed", failed_deletes.count)
        yield CounterMetricFamily("nearenough_queries", "Single queries by vector", service.batcher.queries)
        yield CounterMetricFamily("nearenough_query_groups", "Searches that answered them", service.batcher.groups)

    def _recall(self, indexes: list[str]) -> list[Metric]:
        labels = ("index", "field", "mean_recall", "k", "filtered")
        families = [
            kind(f"nearenough_recall_{name}", about, labels=labels) for name, (kind, about) in _OF_A_STREAM.items()
        ]
        for index in indexes:
            for it in self._busiest(index):
                stream = (index, it.field, str(it.mean_recall), str(it.k), str(it.filtered).lower())
                values = (it.mean_recall, it.measured, it.queries, it.audited, round(it.queries * (1 - it.measured), 4))
                for family, value in zip(families, values, strict=True):
                    family.add_metric(stream, value)
        return list(families)

    def _busiest(self, index: str) -> list[RecallReport]:
        with suppress(NearEnoughError):  # dropped just now
            reports = self._service.catalog.get(index).recall_report()
            return sorted(reports, key=lambda report: -report.queries)[:_MOST_STREAMS]
        return []
