"""A stream under injected faults, compared with an undisturbed run over the same topic."""

import os
import random
import signal
import sys
import time
from collections import Counter
from contextlib import closing, suppress
from datetime import date
from pathlib import Path

import foreign
import fragile
import msgspec
import redis_setups
from aftershock.service.contract.controls import Covariate, Gap, Join
from aftershock.service.servers.topics import ensure_topics
from kafka import KafkaProducer
from redis import RedisError
from servers import Deployment, apache_kafka, descendants, eventually, redis_server
from streams import changed, day, event

HOMES = 6
TERRITORIES = {"Even": {"regions": ["R*[024]"], "holidays": "US"}}
"""Their events come keyed by region, like the others'. The odd regions are alone, until a fault moves one."""
WEIGHTS = {
    **{f"kill {step}": 7 for step in fragile.STEPS},
    "pause": 6,
    "broker restart": 2,
    "redis restart": 8,
    "redis rollback": 10,
    "redis wipe": 3,
    "redis full": 10,
    "add partition": 3,
    "wrong keys": 45,
    "poison": 45,
    "refit crash": 15,
    "clock jump": 18,
    "foreign producer": 30,
    "change feed": 15,
    "gap": 5,
    "join": 3,
    "covariate": 5,
}
_NOT_OF_ONE_SERVER = {name: weight for name, weight in WEIGHTS.items() if not name.startswith("redis")}
SETUPS = {
    "single": (redis_server, WEIGHTS),
    "sentinel": (redis_setups.sentinel, _NOT_OF_ONE_SERVER | {"redis wipe": 3, "failover": 8, "primary dies": 8}),
    "cluster": (redis_setups.cluster, _NOT_OF_ONE_SERVER | {"redis wipe": 3, "slot migration": 30}),
}
"""How each is started, and its faults."""


def incidents(count, regions, days, rng):
    """Mostly solved, some with a place or a toll, and some corrected later."""
    events = []
    for n in range(count):
        sides = rng.choice([("a", "b"), ("b", "c"), ("c", "d")])[: rng.choices([2, 1, 0], [98, 1, 1])[0]]
        place = {"lat": rng.gauss(10, 0.1), "lon": rng.gauss(10, 0.1)} if rng.random() < 0.03 else {}
        events.append(
            event(
                str(n),
                days * n / count,
                f"R{rng.randrange(regions)}",
                sides=sides,
                deaths=rng.choice([0, 0, 0, 1, 2]),
                **place,
            )
        )
        if n > 50 and rng.random() < 0.01:
            events.append(changed(events[-rng.randrange(1, 50)], revision=n, count=2))
    return events


class Storm:
    def __init__(self, kafka, redis, folder, rng, workers):
        self.kafka, self.redis, self.folder, self.rng = kafka, redis, folder, rng
        self.deployment = Deployment(
            kafka.address,
            redis.url,
            folder,
            getattr(redis, "client", None),
            partitions=HOMES,
            home_partitions=HOMES,
            territories=TERRITORIES,
            session_timeout_seconds=2,
        )
        self.partitions = ensure_topics(self.deployment.settings).partitions
        self.workers = [self.start() for _ in range(workers)]
        self.producer = KafkaProducer(bootstrap_servers=kafka.address, linger_ms=5, metadata_max_age_ms=2000)
        self.backup, self.poisoned, self.astray = {}, 0, 0
        self.changes, self.from_database = 0, []

    def start(self):
        return self.deployment.start(command=[sys.executable, fragile.__file__])

    def send(self, events):
        for one in events:
            key, self.astray = (
                (self.rng.choice([None, b"wrong"]), self.astray - 1) if self.astray else (one.region.encode(), 0)
            )
            self.producer.send(self.deployment.settings.events_topic, msgspec.json.encode(one), key)
        self.producer.flush()

    def send_foreign(self, records):
        topic, codec = self.deployment.settings.events_topic, self.rng.choice(foreign.CODECS)
        foreign.produce(self.kafka.address, topic, records, compression_type=codec)

    def change_rows(self, like):
        """Two rows are made. One moves to the other's region, which is deleted by its key alone."""
        lsn = self.changes = self.changes + 10
        (moved, first), (deleted, second) = (
            ({"id": f"row {lsn + n}"}, {"id": f"row {lsn + n}", "time": one.time, "region": one.region})
            for n, one in enumerate((like[0], like[-1]))
        )
        self.send_foreign(
            [
                (moved, foreign.debezium("c", lsn, first)),
                (deleted, foreign.debezium("c", lsn + 1, second)),
                (moved, foreign.debezium("u", lsn + 2, first | {"region": second["region"]})),
                (deleted, foreign.debezium("d", lsn + 3, None, deleted)),
                (deleted, None),
            ]
        )
        self.from_database.append((second["region"], first["id"]))

    def order(self, worker, words):
        """Return once the order is in force, or the worker has died of an earlier one."""
        path, process = self.folder / f"order-{worker.process.pid}", worker.process
        eventually(lambda: process.poll() is not None or worker.get("/healthz")[0], what=worker.log)
        path.write_text(words)
        process.send_signal(signal.SIGUSR1)
        eventually(lambda: process.poll() is not None or not path.exists(), what=worker.log)

    def inject(self, fault, events):
        """The events are sent while the fault is in force."""
        client, worker = self.deployment.redis, self.rng.choice(self.workers)
        if fault.startswith("kill"):  # Whichever worker reaches the step first; the others are then let off.
            for one in self.workers:
                self.order(one, fault)
            self.send(events)
            eventually(lambda: any(one.process.poll() is not None for one in self.workers), 180)
            for one in self.workers:
                self.order(one, "kill never")
        elif fault == "pause":
            worker.process.send_signal(signal.SIGSTOP)
            self.send(events)
            time.sleep(4)
            worker.process.send_signal(signal.SIGCONT)
        elif fault.endswith("restart"):
            self.send(events)
            server = self.kafka if fault.startswith("broker") else self.redis
            if server is self.redis:
                server.process.kill()
            server.stop()
            server.start()
        elif fault in ("failover", "primary dies"):
            old = self.redis.fail_over(kill=fault == "primary dies", meanwhile=lambda: self.send(events[::2]))
            self.send(events[1::2])
            eventually(lambda: redis_setups.in_step(old))
        elif fault == "slot migration":
            key = f"{self.deployment.settings.redis_prefix}:{{{self.rng.choice([*range(HOMES), 'board'])}}}"
            self.redis.migrate(key, meanwhile=lambda: (self.send(events), time.sleep(1.5)))
        elif fault == "foreign producer":
            self.send_foreign([foreign.wrapped(one, self.rng, 1) for one in events])
        elif fault == "change feed":
            self.send(events)
            self.change_rows(events)
        elif fault == "gap":
            self.astray = 0
            self.send(events)
            self.send([Gap(region=events[0].region, first=(first := day(self.rng.randrange(20))), until=first)])
        elif fault == "join":
            self.send(events)
            self.send([Join(region=name, territory="Odd") for name in ("R1", f"R{2 * self.rng.randrange(20) + 1}")])
        elif fault == "covariate":
            self.send(events)
            known = Covariate("Even", day(self.rng.randrange(30)), {"heat": self.rng.random()})
            self.producer.send(self.deployment.settings.events_topic, msgspec.json.encode(known))
        elif fault == "redis full":
            client.config_set("maxmemory", 1)
            self.send(events)
            time.sleep(0.5)
            client.config_set("maxmemory", 0)
        else:
            self.at_once(fault, worker)
            self.send(events)
        self.workers = [one if one.process.poll() is None else self.revived(one) for one in self.workers]

    def revived(self, worker):
        assert worker.process.returncode == -signal.SIGKILL, worker.log()
        return self.start()

    def at_once(self, fault, worker):
        client, settings = self.deployment.redis, self.deployment.settings
        dump = "local all = {} for at, key in ipairs(redis.call('KEYS', '*')) do "
        dump += "all[at] = {key, redis.call('DUMP', key)} end return all"
        if fault == "redis rollback":
            with client.pipeline() as at_once:
                at_once.flushdb()
                for key, value in self.backup.items():
                    at_once.restore(key, 0, value)
                at_once.execute()
        elif fault == "redis wipe":
            self.deployment.wipe()
        elif fault == "add partition":
            self.partitions += 1
            with self.deployment.admin() as admin:
                admin.create_partitions({settings.events_topic: self.partitions})
        elif fault == "wrong keys":
            self.astray = 20
        elif fault == "poison":
            self.poisoned += 1
            self.producer.send(
                settings.events_topic, self.rng.choice([b"", b"{", b"[" * 9000, b"x" * 70_000, b'{"id": 1}'])
            )
        elif fault == "refit crash":
            for pid in descendants(worker.process.pid):
                with suppress(OSError):
                    if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes():
                        os.kill(pid, signal.SIGKILL)
        elif fault == "clock jump":
            self.order(worker, f"jump {self.rng.choice([-3600, 0, 3 * 86_400])}")
            self.backup = {} if hasattr(self.redis, "client") else dict(client.eval(dump, 0))


def settle(deployment):
    """Until all of the topic is in, forwarded records included."""
    while True:
        records = len(deployment.consume("events"))
        with suppress(RedisError):
            deployment.wait_for(records, 900)
            if len(deployment.consume("events")) == records:
                return


def run(folder, events, faults, seed, regions=40, days=60, workers=2, setup="single", only=None):
    """Returns the faults injected. Raises if any guarantee is broken."""
    rng = random.Random(seed)
    stream = incidents(events, regions, days, rng)
    start_redis, weights = SETUPS[setup]
    weights = {name: weights[name] for name in only or weights}
    plan = [*weights, *rng.choices(list(weights), list(weights.values()), k=faults - len(weights))]
    rng.shuffle(plan)
    with apache_kafka(folder) as kafka, start_redis(folder) as redis:
        storm = Storm(kafka, redis, folder, rng, workers)
        rough = storm.deployment
        calm = Deployment(
            kafka.address,
            redis.url,
            folder,
            rough.redis,
            events_topic=rough.settings.events_topic,
            partitions=HOMES,
            home_partitions=HOMES,
            territories=TERRITORIES,
        )
        with closing(rough), closing(calm), closing(storm.producer):
            for number, fault in enumerate(plan):
                storm.inject(fault, stream[number * len(stream) // faults : (number + 1) * len(stream) // faults])
            settle(rough)
            # A region may reach its territory only after the others have taken it to the last day. So one more opens.
            closing_day = [event("last", days + 1, name) for name in sorted({one.region for one in stream})]
            storm.send(closing_day)
            stream += closing_day
            settle(rough)
            for worker in storm.workers:
                worker.kill()
            records = len(rough.consume("events"))
            calm.start()
            calm.start()
            settle(calm)
            assert len(rough.consume("events")) == records, "a rebuild forwarded a record again"
            sent = {(one.region, one.id) for one in stream} | set(storm.from_database)
            assert rough.counts() == Counter(region for region, _ in sent), "events lost or doubled"
            assert rough.state() == calm.state(), "the state differs from an undisturbed run's"
            dailies = [
                sorted(
                    (one["subject"], one["data"]["day"], one["data"]["p_event"])
                    for one in run.messages()
                    if one["data"].get("kind") == "daily"
                )
                for run in (rough, calm)  # `messages` also checks that no id has two bodies.
            ]
            assert dailies[0] == dailies[1], "daily forecasts differ"
            for region in rough.counts():
                found = [date.fromisoformat(day).toordinal() for name, day, _ in dailies[0] if name == region]
                assert found == list(range(found[0], found[-1] + 1)), "a daily forecast is missing or doubled"
            causes = [one["data"]["cause"] for one in rough.messages("rejected")]
            assert sum("no such territory" not in cause for cause in causes) == storm.poisoned
    return Counter(plan)
