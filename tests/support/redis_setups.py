"""Redis as it is deployed: behind Sentinel, behind a managed endpoint, and as a Cluster."""

import socket
import socketserver
import threading
from contextlib import ExitStack, contextmanager, suppress
from select import select
from urllib.parse import urlsplit

from aftershock.service.servers import embedded
from redis import Redis, RedisCluster, RedisError, Sentinel
from servers import eventually, redis_server


def port_of(server):
    return urlsplit(server.url).port


def _folder(parent, name):
    (parent / name).mkdir()
    return parent / name


def in_step(replica):
    with suppress(RedisError):
        return Redis.from_url(replica.url).info("replication").get("master_link_status") == "up"


@contextmanager
def primary_and_replica(folder):
    quick = "--repl-diskless-sync-delay", 0
    with (
        redis_server(_folder(folder, "first"), *quick) as first,
        redis_server(_folder(folder, "second"), *quick, "--replicaof", "127.0.0.1", port_of(first)) as second,
    ):
        eventually(lambda: in_step(second))
        yield first, second


class Watched:
    """A primary, its replica and one Sentinel, which has a password of its own."""

    def __init__(self, servers, port):
        self.servers, self._sentinel = servers, Redis(port=port, host="127.0.0.1", password="watch")
        self.url = f"redis+sentinel://127.0.0.1:{port}/main/0?sentinel_password=watch"
        self.client = Sentinel([("127.0.0.1", port)], sentinel_kwargs={"password": "watch"}).master_for("main")

    def primary(self):
        port = int(self._sentinel.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main")[1])
        return next(server for server in self.servers if port_of(server) == port)

    def has_spare(self):
        replicas = self._sentinel.sentinel_slaves("main")
        return any(one["flags"] == "slave" and one["master-link-status"] == "ok" for one in replicas)

    def fail_over(self, *, kill, meanwhile=lambda: None):
        """Without `kill`, the old primary takes writes for some seconds more, and they are then lost."""
        eventually(self.has_spare)
        old = self.primary()
        meanwhile()
        if kill:
            old.process.kill()
            old.stop()
        else:
            self._sentinel.execute_command("SENTINEL", "FAILOVER", "main")
        eventually(lambda: self.primary() is not old)
        if kill:
            old.start()
        self.client.connection_pool.disconnect()
        return old


@contextmanager
def sentinel(folder):
    with primary_and_replica(folder) as servers:
        port, config = embedded.free_port(), folder / "sentinel.conf"
        config.write_text(
            f"bind 127.0.0.1\nport {port}\ndir {folder}\nrequirepass watch\n"
            f"sentinel monitor main 127.0.0.1 {port_of(servers[0])} 1\n"
            "sentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 4000\n"
        )
        command = ["redis-server", config, "--sentinel"]
        with embedded.child(command, folder / "sentinel.log", lambda: embedded.listening(port)):
            yield Watched(servers, port)


@contextmanager
def managed_endpoint(target):
    """As a name that is pointed elsewhere: new connections go to `target`, and old ones stay where they are."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", port_of(endpoint.target))) as server:
                other = {server: self.request, self.request: server}
                while data := (one := select(other, [], [])[0][0]).recv(65_536):
                    other[one].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as endpoint:
        endpoint.daemon_threads, endpoint.block_on_close, endpoint.target = True, False, target
        endpoint.url = f"redis://127.0.0.1:{endpoint.server_address[1]}/0"
        threading.Thread(target=endpoint.serve_forever, daemon=True).start()
        try:
            yield endpoint
        finally:
            endpoint.shutdown()


class Cluster:
    def __init__(self, servers):
        self.url, self.nodes = servers[0].url, [Redis.from_url(server.url) for server in servers]
        self._ports = list(map(port_of, servers))
        for number, node in enumerate(self.nodes):
            node.execute_command("CLUSTER", "ADDSLOTS", *range(16_384 * number // 3, 16_384 * (number + 1) // 3))
            node.execute_command("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
        for server in servers:
            self.nodes[0].execute_command("CLUSTER", "MEET", "127.0.0.1", port_of(server), server.bus)
        eventually(lambda: all(b"cluster_state:ok" in node.execute_command("CLUSTER", "INFO") for node in self.nodes))
        self.client = RedisCluster.from_url(self.url)

    def migrate(self, key, meanwhile=lambda: None):
        """Move the key's slot to the next node, as `redis-cli --cluster reshard` does, but with a pause half-way."""
        self.client.nodes_manager.initialize()
        slot, at = self.client.keyslot(key), self._ports.index(self.client.get_node_from_key(key).port)
        source, target = self.nodes[at], self.nodes[(at + 1) % 3]
        source_id, target_id = (node.execute_command("CLUSTER", "MYID") for node in (source, target))

        def move(most):
            if keys := source.execute_command("CLUSTER", "GETKEYSINSLOT", slot, most):
                source.execute_command("MIGRATE", "127.0.0.1", self._ports[(at + 1) % 3], "", 0, 5000, "KEYS", *keys)
            return keys

        target.execute_command("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
        source.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        move(2)
        meanwhile()
        while move(100):
            pass
        for node in (target, source, self.nodes[(at + 2) % 3]):
            node.execute_command("CLUSTER", "SETSLOT", slot, "NODE", target_id)


@contextmanager
def cluster(folder):
    with ExitStack() as running:
        servers = []
        for number in range(3):
            options = "--cluster-enabled", "yes", "--cluster-port", (bus := embedded.free_port())
            servers.append(running.enter_context(redis_server(_folder(folder, f"node-{number}"), *options)))
            servers[-1].bus = bus
        yield Cluster(servers)
