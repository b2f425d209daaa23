"""The options that a market last ran with: the latest record of `<prefix>.options`.

The record is only ever compared with. No result depends on it, so a router that may not make or
write the topic says so and runs all the same.
"""

import logging
from collections.abc import Mapping

import msgspec

from agents.metrics import Metrics
from agents.options import changes, options_of
from agents.settings import Settings
from agents.worker.logs import facts
from agents.worker.transport import Cluster, Logs, Partition, bounds
from streams.errors import UserError
from streams.kafka.clients import KafkaUnavailable
from streams.kafka.reader import read_as

log = logging.getLogger("slotwise.worker")


def announce(cluster: Cluster, settings: Settings, metrics: Metrics) -> None:
    """Log and export a router's options, warn of those that have changed, and record them."""
    options = options_of(settings, kafka=True)
    log.info("options", extra=facts(**{name.lstrip("-"): is_ for name, is_ in options.items()}))
    exported = metrics.gauge("router_option", "Always 1.", "option", "value")
    for name, value in options.items():
        exported.labels(name, value).set(1)
    try:
        last = last_options(cluster)
        if changed := changes(last, options):
            log.warning("options differ from the market's last run: %s", "; ".join(changed))
        if last != options:
            record_options(cluster, options)
    except KafkaUnavailable:
        raise
    except UserError as error:
        log.warning("a change of options will go unnoticed", extra=facts(cause=str(error)))


def last_options(logs: Logs) -> dict[str, str]:
    """Empty if none were recorded."""
    partition = _partition(logs)
    if not logs.describe([partition.topic]):
        return {}
    first, end = bounds(logs, partition)
    for record in logs.read(partition, max(first, end - 1), end):
        if (options := read_as(dict[str, str], record.value)) is not None:
            return options
        log.warning("the last run's options cannot be read", extra=facts(topic=partition.topic))
    return {}


def record_options(cluster: Cluster, options: Mapping[str, str]) -> None:
    partition = _partition(cluster)
    if not cluster.describe([partition.topic]):
        cluster.create(partition.topic, 1, cluster.plan(cluster.topics.solver_snapshots))
    cluster.append([(*partition, None, msgspec.json.encode(options))])


def _partition(logs: Logs) -> Partition:
    return Partition(logs.topics.name("options"), 0)
