"""Real servers and real workers, on loopback."""

import base64
import json
import os
import re
import shutil
import subprocess
import time
import urllib.error
import urllib.request
import uuid
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import msgspec
from aftershock.service.servers import embedded
from aftershock.service.servers.topics import ensure_topics
from aftershock.service.settings import Settings
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType
from needs import unavailable
from prometheus_client.parser import text_string_to_metric_families
from redis import Redis, RedisCluster
from streams import COMMAND, aftershock

_LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))

_ORPHAN = re.compile(r'Traceback.*\n  File "<string>".*\n.*multiprocessing/spawn.py.*\n(  .*\n)+EOFError.*')
"""What Python prints in a refit process whose worker is killed in the moment of starting it."""


def eventually(check, seconds=90, what=None):
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"timed out: {what() if what else check}"
        time.sleep(0.05)
    return result


class Restartable:
    def __init__(self, command, log, ready):
        self._start = lambda: embedded.child(command, log, ready)
        self._running = ExitStack()

    def start(self):
        self.process = self._running.enter_context(self._start())

    def stop(self):
        self._running.close()


@contextmanager
def apache_kafka(folder, *properties):
    jars = os.environ.get("AFTERSHOCK_TEST_KAFKA_JARS")
    if not jars or not list(Path(jars).glob("kafka_2.13-*.jar")) or not shutil.which("java"):
        unavailable("Apache Kafka needs Java, and its jars in AFTERSHOCK_TEST_KAFKA_JARS (.ci/run fetches them)")
    port, controller = embedded.free_port(), embedded.free_port()
    config = folder / "server.properties"
    lines = [
        "process.roles=broker,controller",
        "node.id=1",
        f"controller.quorum.bootstrap.servers=127.0.0.1:{controller}",
        f"listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}",
        "controller.listener.names=CONTROLLER",
        f"log.dirs={folder / 'kafka'}",
        "auto.create.topics.enable=false",
        "offsets.topic.replication.factor=1",
        "offsets.topic.num.partitions=1",
        "transaction.state.log.replication.factor=1",
        "transaction.state.log.num.partitions=1",
        "transaction.state.log.min.isr=1",
        "group.initial.rebalance.delay.ms=0",
        "group.min.session.timeout.ms=1500",
        "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found=true",
        *properties,
    ]
    config.write_text("\n".join(lines))
    java = ["java", "-Xmx768m", "-XX:TieredStopAtLevel=1", "-cp", f"{Path(jars).resolve()}/*"]
    cluster = base64.urlsafe_b64encode(b"aftershock-tests").decode().rstrip("=")
    storage = ["kafka.tools.StorageTool", "format", "--standalone", "-t", cluster, "-c", config]
    subprocess.run([*java, *storage], check=True, capture_output=True)
    broker = Restartable([*java, "kafka.Kafka", config], folder / "kafka.log", lambda: embedded.listening(port))
    broker.address = f"127.0.0.1:{port}"
    broker.start()
    try:
        yield broker
    finally:
        broker.process.kill()
        broker.stop()


@contextmanager
def redis_server(folder, *options, url="redis://127.0.0.1:{port}/0"):
    if not shutil.which("redis-server"):
        unavailable("redis-server is not installed")
    port = embedded.free_port()
    url, options = url.format(port=port), [str(option).format(port=port) for option in options]
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--dir", folder, "--appendonly", "yes"]
    server = Restartable([*command, "--save", "", *options], folder / "redis.log", lambda: embedded.redis_answers(url))
    server.url = url
    server.start()
    try:
        yield server
    finally:
        server.stop()


def http(url, body=None, **headers):
    """The status and the body; status 0 if nothing answers. A `body` is posted as JSON."""
    headers = ({"Content-Type": "application/json"} if body is not None else {}) | {
        key.replace("_", "-"): value for key, value in headers.items()
    }
    try:
        with _LOOPBACK.open(
            urllib.request.Request(url, None if body is None else msgspec.json.encode(body), headers), timeout=30
        ) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


class Worker:
    def __init__(self, command, arguments, environment, folder, port=None):
        self.port = port or embedded.free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._log = folder / f"worker-{uuid.uuid4().hex}.log"
        with self._log.open("wb") as log:
            command = [*command, "serve", "--port", str(self.port), *map(str, arguments)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment, cwd=folder)

    def log(self):
        return self._log.read_text()

    def get(self, path, body=None, **headers):
        return http(self.url + path, body, **headers)

    def api(self, path, body=None):
        status, text = self.get(f"/api/v1/{path}", body)
        assert status in (200, 202), (status, text)
        return json.loads(text)

    def ready(self):
        assert self.process.poll() is None, self.log()
        return self.get("/readyz")[0] == 200

    def wait_ready(self):
        eventually(self.ready, what=lambda: f"{self.get('/readyz')}\n{self.log()}")
        return self

    def samples(self):
        return [
            sample for family in text_string_to_metric_families(self.get("/metrics")[1]) for sample in family.samples
        ]

    def metric(self, name, **labels):
        return sum(
            s.value for s in self.samples() if s.name == f"aftershock_{name}" and labels.items() <= s.labels.items()
        )

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0, self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Deployment:
    """Its own topics, group and keys on shared servers. `client` is for looking into Redis, where its URL is not."""

    def __init__(self, kafka, redis, folder, client=None, **settings):
        name = f"t{uuid.uuid4().hex[:10]}"
        self._values = {
            "kafka": kafka,
            "redis": redis,
            "group": name,
            "redis_prefix": name,
            **{f"{role}_topic": f"{name}.{role}" for role in ("events", "forecasts", "rejected")},
            "partitions": 4,
            "session_timeout_seconds": 3,
            "clock": "events",
        } | settings
        self.settings = msgspec.convert(self._values, Settings)
        self.redis = client or (Redis.from_url(redis) if redis else None)
        self.workers = []
        self._folder = folder

    def environment(self, **settings):
        values = self._values | settings
        return os.environ | {
            f"AFTERSHOCK_{key.upper()}": json.dumps(value) if isinstance(value, dict | list) else str(value)
            for key, value in values.items()
            if value is not None
        }

    def start(self, *arguments, command=COMMAND, port=None, **settings):
        self.workers.append(Worker(command, arguments, self.environment(**settings), self._folder, port))
        return self.workers[-1]

    def run(self, *arguments, **options):
        return aftershock(*arguments, env=self.environment(), cwd=self._folder, **options)

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.settings.kafka))

    def create_topic(self, role, **config):
        config = {name.replace("_", "."): str(value) for name, value in config.items()}
        layout = {"num_partitions": self.settings.partitions, "replication_factor": 1, "configs": config}
        with self.admin() as admin:
            admin.create_topics({self.settings.topic(role): layout})

    @contextmanager
    def denied(self, operation, kind, name):
        """All else is allowed."""
        pattern = ResourcePattern(ResourceType[kind], name)
        allow = ACL("User:*", "*", ACLOperation.ALL, ACLPermissionType.ALLOW, pattern)
        deny = ACL("User:*", "*", ACLOperation[operation], ACLPermissionType.DENY, pattern)
        with self.admin() as admin:
            assert not admin.create_acls([allow, deny])["failed"]
            eventually(lambda: admin.describe_acls(deny)[0])
        yield
        with self.admin() as admin:
            admin.delete_acls([deny])

    def produce(self, *records):
        """Each is an event, keyed by its region, or the arguments of one `KafkaProducer.send`."""
        ensure_topics(self.settings)
        with closing(KafkaProducer(bootstrap_servers=self.settings.kafka, linger_ms=5)) as producer:
            for record in records:
                if not isinstance(record, dict):
                    record = {"key": record.region.encode(), "value": msgspec.json.encode(record)}
                producer.send(self.settings.events_topic, **record)
            producer.flush()

    def consume(self, role="forecasts"):
        """All that the topic holds, read by a plain Kafka consumer."""
        topic, records = self.settings.topic(role), []
        options = {"auto_offset_reset": "earliest", "enable_auto_commit": False, "fetch_max_wait_ms": 50}
        options["check_crcs"] = False  # kafka-python checks them in pure Python.
        with closing(KafkaConsumer(bootstrap_servers=self.settings.kafka, **options)) as consumer:
            parts = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
            consumer.assign(parts)
            while any(consumer.highwater(tp) is None or consumer.position(tp) < consumer.highwater(tp) for tp in parts):
                records += [record for batch in consumer.poll(100, max_records=10_000).values() for record in batch]
        return records

    def messages(self, role="forecasts"):
        """Each message once, after checking that no id has two bodies."""
        bodies = {}
        for record in self.consume(role):
            message = json.loads(record.value)
            assert bodies.setdefault(message["id"], message) == message
            assert (record.key and record.key.decode()) == message.get("subject")
        return list(bodies.values())

    def keys(self):
        return sorted(self.redis.scan_iter(f"{self.settings.redis_prefix}:*", count=1000))

    def wipe(self):
        at_once = "for _, key in ipairs(redis.call('KEYS', ARGV[1])) do redis.call('DEL', key) end"
        clustered = isinstance(self.redis, RedisCluster)
        for node in [one.redis_connection for one in self.redis.get_primaries()] if clustered else [self.redis]:
            node.eval(at_once, 0, f"{self.settings.redis_prefix}:*")

    def state(self):
        """Everything stored about regions."""
        prefix = len(self.settings.redis_prefix)
        kept = [key for key in self.keys() if re.search(rb":{\d+}:(regions|incidents|notes|keys|placed)", key)]
        return {key[prefix:]: self.redis.hgetall(key) for key in kept}

    def counts(self):
        headers = [self.redis.hgetall(key) for key in self.keys() if key.endswith(b"}:regions")]
        return {
            name.decode(): json.loads(value)["events"]
            for part in headers
            for name, value in part.items()
            if name[:1] != b" "
        }

    def offsets(self):
        stored = [self.redis.hget(key, "progress") for key in self.keys() if key.endswith(b"}:partition")]
        return sum(json.loads(progress)["offset"] for progress in stored if progress)

    def wait_for(self, records=None, seconds=180):
        """Until that many records, or all there are, are committed, and all that they caused is published."""
        records = len(self.consume("events")) if records is None else records

        def done():
            return self.offsets() >= records and not any(key.endswith(b"}:outbox") for key in self.keys())

        eventually(done, seconds, lambda: f"{self.offsets()} of {records}\n" + "\n".join(w.log() for w in self.workers))

    def close(self):
        for worker in self.workers:
            worker.kill()
        for worker in self.workers:
            assert "Traceback" not in _ORPHAN.sub("", worker.log()), worker.log()


def descendants(pid):
    rows = subprocess.run(["ps", "-e", "-o", "pid=,ppid="], capture_output=True, text=True, check=True).stdout
    pairs = [tuple(map(int, row.split())) for row in rows.splitlines()]
    found = {pid}
    while more := {child for child, parent in pairs if parent in found} - found:
        found |= more
    return found - {pid}


def process_state(pid):
    return subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()


def alive(pid):
    return process_state(pid)[:1] not in ("", "Z")
