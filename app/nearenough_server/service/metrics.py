"""Counts and times requests for /metrics. Labels are route patterns and statuses, so their number is bounded."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30, 120)


class Metrics(Collector):
    def __init__(self) -> None:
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
