"""The registry of metrics with which every long-running process starts."""

from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics


def process_registry() -> CollectorRegistry:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    return registry
