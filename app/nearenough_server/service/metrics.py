"""What /metrics shows. Labels are routes' patterns, statuses and the names of existing indexes, so they are bounded."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

if TYPE_CHECKING:
    from nearenough_server.service.service import Service

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30, 120)
_OF_AN_INDEX = {
    "count": ("points", "Live points"),
    "segments": ("segments", "Segments"),
    "recent": ("merge_backlog_points", "Points that wait for a merge, and are scanned exactly meanwhile"),
    "deleted": ("deleted_points", "Deleted points that still take space"),
    "disk_bytes": ("disk_bytes", "The size of the index's files"),
}


class Metrics(Collector):
    def __init__(self, service: "Service") -> None:
        self._service = service
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self._seconds = Histogram(
            "nearenough_request_seconds",
            "Time to answer",
            ("method", "route"),
            buckets=_SECONDS,
            registry=self.registry,
        )
        self._routes: dict[tuple[str, str], Histogram] = {}
        self._requests: dict[tuple[str, str, int, str], int] = {}

    def observe(self, method: str, route: str, status: int, error: str, seconds: float) -> None:
        """Called on the event loop alone, for each request, so it keeps clear of the library's label look-up."""
        if (method, route) not in self._routes:
            self._routes[method, route] = self._seconds.labels(method, route)
        self._routes[method, route].observe(seconds)
        key = (method, route, status, error)
        self._requests[key] = self._requests.get(key, 0) + 1

    def collect(self) -> Iterator[Metric]:
        requests = CounterMetricFamily("nearenough_requests", "Requests", labels=("method", "route", "status", "error"))
        for labels, count in self._requests.copy().items():
            requests.add_metric([str(label) for label in labels], count)
        yield requests

        service = self._service
        descriptions = service.descriptions()
        for field, (name, about) in _OF_AN_INDEX.items():
            gauge = GaugeMetricFamily(f"nearenough_{name}", about, labels=("index",))
            for description in descriptions:
                gauge.add_metric([description["name"]], description[field])
            yield gauge
        yield GaugeMetricFamily(
            "nearenough_damaged_indexes", "Indexes that cannot serve", len(service.catalog.damaged())
        )
        yield GaugeMetricFamily("nearenough_view_age_seconds", "Since the last look at the store", service.follower.age)
        yield GaugeMetricFamily("nearenough_requests_in_flight", "Requests that run or wait", service.load.requests)
        waiting = service.query_slots.waiting + service.batch_slots.waiting
        yield GaugeMetricFamily("nearenough_waiting_searches", "Searches that wait for a compute thread", waiting)
        yield GaugeMetricFamily("nearenough_buffered_bytes", "Large bodies that are held", service.load.bytes)
        yield GaugeMetricFamily("nearenough_unfinished_jobs", "Jobs that run or wait", service.jobs.unfinished())
        if service.cluster:
            actors = GaugeMetricFamily("nearenough_actors", "Ray actors that hold shards", labels=("state",))
            ready = [actor.ready for actor in service.cluster.status()]
            actors.add_metric(["ready"], sum(ready))
            actors.add_metric(["down"], len(ready) - sum(ready))
            yield actors
        yield CounterMetricFamily("nearenough_queries", "Single queries by vector", service.batcher.queries)
        yield CounterMetricFamily("nearenough_query_groups", "Searches that answered them", service.batcher.groups)
