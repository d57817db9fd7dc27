"""Kafka: topics, their timestamps and retention, rights, and whether the records there can be read."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource, MemberToRemove
from kafka.errors import GroupAuthorizationFailedError, KafkaError

from ...state.table import Table
from ..contract.events import BadEvent
from ..engine.keys import Keys
from ..servers.refusals import permanent
from ..servers.topics import KEEPS_EVERYTHING, BrokerUnavailable, kafka_client, read_events_topic, topic_config
from ..settings import Settings
from .finding import Finding

SAMPLE = 500
BYTES_PER_CELL = 600
_RIGHTS = {"events": {"READ", "WRITE"}, "forecasts": {"WRITE"}, "rejected": {"WRITE"}}


def check_kafka(settings: Settings) -> Iterator[Finding]:
    try:
        with kafka_client(KafkaAdminClient, settings) as admin:
            cluster = admin.describe_cluster()
            brokers = len(cluster["brokers"])
            yield Finding("ok", "kafka", f"{settings.kafka} answers; brokers: {brokers}")
            if (settings.replication or 1) > brokers:
                yield Finding("problem", "kafka", "there are fewer brokers than `replication`", "Lower it.")
            existing = set(admin.list_topics())
            found = [one for role in _RIGHTS for one in _topic(admin, settings, role, existing, cluster)]
            yield from found
            yield from _group(admin, settings, cluster)
        if not any(one.level == "problem" and "right" in one.text for one in found):
            yield from _records(settings)
    except BrokerUnavailable as error:
        yield Finding("problem", "kafka", str(error), "Check kafka, kafka_tls and kafka_sasl, and that it is running.")


def _alter(name: str, change: str) -> str:
    return f"kafka-configs.sh --bootstrap-server HOST:PORT --alter --topic {name} --add-config {change}"


def _grant(operations: set[str], resource: str) -> str:
    each = " ".join(f"--operation {name.capitalize() if name.isupper() else name}" for name in sorted(operations))
    return f"kafka-acls.sh --bootstrap-server HOST:PORT --add --allow-principal User:NAME {each} {resource}"


def _topic(admin: Any, settings: Settings, role: str, existing: set[str], cluster: Any) -> Iterator[Finding]:
    name = settings.topic(role)
    if name not in existing:
        try:
            layout = {"num_partitions": 1, "replication_factor": settings.replication or -1}
            admin.create_topics({name: layout}, validate_only=True)
            yield Finding("ok", name, "does not exist yet; the worker will create it")
        except KafkaError as error:
            text = f"the worker has no right to see or create it: {permanent(error, settings, name, 'create') or error}"
            yield Finding("problem", name, text, _grant(_RIGHTS[role] | {"CREATE"}, f"--topic {name}"))
        return
    (topic,) = admin.describe_topics([name])
    found = list(
        _configuration(settings, role, topic_config(admin, name), topic["partitions"], len(cluster["brokers"]))
    )
    if topic.get("authorized_operations") and (lacking := _RIGHTS[role] - set(topic["authorized_operations"])):
        text = f"the worker has no right to {' or '.join(sorted(lacking)).lower()} it"
        found.append(Finding("problem", name, text, _grant(lacking, f"--topic {name}")))
    if role == "events" and (settings.home_partitions or 0) > len(topic["partitions"]):
        found.append(Finding("problem", name, "it has fewer partitions than home_partitions", "Add partitions."))
    yield from found or [Finding("ok", name, f"partitions: {len(topic['partitions'])}; configuration and rights suit")]


def _configuration(
    settings: Settings, role: str, config: dict[str, str], partitions: list[Any], brokers: int
) -> Iterator[Finding]:
    name, copies = settings.topic(role), min((len(part["replica_nodes"]) for part in partitions), default=1)
    if copies == 1 < brokers:
        yield Finding("warning", name, "it has one copy, on one broker", "Give it replicas, and set `replication`.")
    if not config:
        yield Finding("warning", name, "its configuration is not shown", _grant({"DescribeConfigs"}, f"--topic {name}"))
    if int(config.get("min.insync.replicas") or 1) > copies:
        text = "min.insync.replicas is more than it has replicas"
        yield Finding("warning", name, text, _alter(name, f"min.insync.replicas={copies}"))
    if role == "events":
        for key, safe in KEEPS_EVERYTHING.items():
            if config.get(key, safe) != safe:
                text = f"{key}={config[key]}: it loses events, and Redis can then not be rebuilt"
                yield Finding("problem", name, text, _alter(name, f"{key}={safe}"))
        if config.get("message.timestamp.type", "LogAppendTime") != "LogAppendTime":
            text = "it has CreateTime, so the producers' clocks say when events arrived and when days end"
            remedy = _alter(name, "message.timestamp.type=LogAppendTime")
            yield Finding("problem" if settings.clock == "wall" else "warning", name, text, remedy)
    elif "compact" in config.get("cleanup.policy", ""):
        text = "it is compacted, which keeps only the last message of each key"
        yield Finding(
            "problem" if role == "forecasts" else "warning", name, text, _alter(name, "cleanup.policy=delete")
        )
    needed = BYTES_PER_CELL * settings.hotspots_cells + 10_000
    if role == "forecasts" and int(config.get("max.message.bytes") or needed) < needed:
        text = f"max.message.bytes={config['max.message.bytes']} may be too small for a map of hotspots_cells"
        yield Finding("problem", name, text, _alter(name, f"max.message.bytes={max(needed, 2**20)}"))


def _group(admin: Any, settings: Settings, cluster: Any) -> Iterator[Finding]:
    subject, grant = f"group {settings.group}", _grant({"READ"}, f"--group {settings.group}")
    try:  # Kafka lists no rights on a group that does not exist yet. To leave one takes the same right as to join.
        admin.remove_group_members(settings.group, [MemberToRemove(member_id="aftershock-doctor-no-such-member")])
        refused = False
    except KafkaError as error:
        refused = isinstance(error, GroupAuthorizationFailedError)
    if refused:
        yield Finding("problem", subject, "the worker has no right to join it", grant)
    try:
        broker = str(cluster["brokers"][0]["broker_id"])
        config = admin.describe_configs([ConfigResource("broker", broker)], config_filter="all")["broker"][broker]
        low, high = (int(config[f"group.{end}.session.timeout.ms"]["value"]) / 1000 for end in ("min", "max"))
    except (KafkaError, KeyError):
        return
    if not low <= settings.session_timeout_seconds <= high:
        remedy = f"Set session_timeout_seconds from {low:g} to {high:g}."
        yield Finding("problem", subject, "the broker does not allow session_timeout_seconds", remedy)


def _records(settings: Settings) -> Iterator[Finding]:
    """The first few, as the worker would read them."""
    keys, causes, read = Keys(Table(), settings), Counter[str](), 0
    for record in islice(read_events_topic(settings, {}), SAMPLE):
        read += 1
        try:
            keys.remember(keys.read(record))
        except BadEvent as error:
            causes[str(error)] += 1
    if read and not causes:
        yield Finding("ok", settings.events_topic, f"{read:,} records were tried, and all can be read")
    for cause, count in causes.most_common(3):
        text = f"{count:,} of {read:,} records that were tried would be rejected: {cause}"
        remedy = "Mend the producer, or map its fields with the setting `fields`."
        yield Finding("problem" if 2 * count > read else "warning", settings.events_topic, text, remedy)
