"""Prometheus metrics. Those of jobs come from the store, and those of requests from this process.

No label names a tenant or holds a caller's text.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import prometheus_client as prometheus
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from sqlalchemy import Row

from workers.backend import Backend
from workers.kinds import KINDS
from workers.store.jobs import UNFINISHED
from workers.store.statistics import read_statistics

MEDIA_TYPE = prometheus.CONTENT_TYPE_PLAIN_0_0_4
# Powers of two, because the store tallies by those.
JOB_SECONDS = tuple(2.0**power for power in range(-3, 14))
REQUEST_SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)


class Metrics:
    def __init__(self, backend: Backend) -> None:
        self._backend, self._registry = backend, prometheus.CollectorRegistry()
        self._registry.register(self)
        self._requests = prometheus.Counter(
            "cohortlife_http_requests",
            "Requests answered by this process.",
            ["method", "route", "status"],
            registry=self._registry,
        )
        self._request_seconds = prometheus.Histogram(
            "cohortlife_http_request_duration_seconds",
            "Time to answer, with any wait that the caller asked for.",
            ["method", "route"],
            buckets=REQUEST_SECONDS,
            registry=self._registry,
        )

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._request_seconds.labels(method, route).observe(seconds)

    def text(self) -> bytes:
        return prometheus.generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        statistics = read_statistics(self._backend.database)
        jobs = GaugeMetricFamily("cohortlife_jobs", "Unfinished jobs.", labels=["status"])
        for status in UNFINISHED:
            jobs.add_metric([status], statistics.unfinished_jobs.get(status, 0))
        yield jobs
        depth = sum(statistics.units.get(status, 0) for status in ("ready", "waiting"))
        for name, meaning, value in (
            ("queue_depth", "Units of work that no worker has yet.", depth),
            (
                "oldest_job_age_seconds",
                "Of unfinished jobs; 0 if none.",
                statistics.oldest_job_seconds,
            ),
            ("workers", "Live worker processes.", self._backend.presence.count()),
            ("pending_callbacks", "Callbacks still to be delivered.", statistics.pending_callbacks),
        ):
            yield GaugeMetricFamily(f"cohortlife_{name}", meaning, value)
        yield _durations(statistics.tallies)
        yield _failures(statistics.tallies)


def _durations(tallies: Sequence[Row[Any]]) -> Metric:
    family = HistogramMetricFamily(
        "cohortlife_job_duration_seconds", "From submission to the end.", labels=["kind", "status"]
    )
    # Prometheus sees no increase in a series that begins at 1, so failures begin at 0.
    groups = defaultdict[tuple[str, str], list[Row[Any]]](list, {(k, "failed"): [] for k in KINDS})
    for row in tallies:
        groups[row.kind, row.status].append(row)
    for labels, rows in sorted(groups.items()):
        buckets = [
            (str(bound), sum(row.jobs for row in rows if row.within_seconds <= bound))
            for bound in JOB_SECONDS
        ]
        everything = ("+Inf", sum(row.jobs for row in rows))
        family.add_metric(labels, [*buckets, everything], sum(row.seconds for row in rows))
    return family


def _failures(tallies: Sequence[Row[Any]]) -> Metric:
    family = CounterMetricFamily("cohortlife_job_failures", "Failed jobs.", labels=["kind", "code"])
    counts = Counter[tuple[str, str]]()
    for row in tallies:
        if row.status == "failed":
            counts[row.kind, row.error_code] += row.jobs
    for labels, count in sorted(counts.items()):
        family.add_metric(labels, count)
    return family
