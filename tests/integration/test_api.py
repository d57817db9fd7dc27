"""The HTTP API, webhooks and Prometheus, against real workers."""

import base64
import hmac
import json
import re
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, urlencode
from xml.etree import ElementTree

import jsonschema
import msgspec
from aftershock.service.servers import embedded
from aftershock.service.web.server import ROUTES
from needs import on_apache_kafka, on_embedded_servers, program, slow
from servers import eventually, http
from streams import MARKUP, alarming_city, event, of_kind

DEPLOY = Path(__file__).parents[2] / "deploy"
READ, WRITE = "a-token-for-reading", "a-token-for-writing"


def filled(path):
    return path.format(region=quote(MARKUP, safe=""), alert_id="0", number="0", territory="T")


def listen(worker, last_id=None, buffer=None, query=""):
    connection = socket.socket()
    if buffer:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
    connection.settimeout(30)
    connection.connect(("127.0.0.1", worker.port))
    connection.sendall(
        f"GET /api/v1/stream{query} HTTP/1.0\r\nHost: localhost\r\nLast-Event-ID: {last_id or ''}\r\n\r\n".encode()
    )
    return connection


def next_event(lines):
    fields, deadline = {}, time.monotonic() + 90
    while "data" not in fields:
        assert time.monotonic() < deadline, "no message came"
        name, _, value = next(lines).rstrip("\n").partition(": ")
        fields[name] = value
    return fields


@on_apache_kafka
def test_any_worker_answers_for_any_region_as_described(deploy, tmp_path):
    deployment, events = deploy(hotspots_every_days=30, territories={"T": {"regions": ["Old Town"]}}), alarming_city()
    first, second = deployment.start(), deployment.start()
    deployment.produce(*events)
    deployment.wait_for(len(events))
    eventually(lambda: first.ready() and second.ready() and second.get("/api/v1/tail")[0] == 200)
    description = first.api("openapi.json")
    for path, methods in description["paths"].items():
        if path.startswith("/api/v1") and "json" in str(
            content := methods.get("get", {}).get("responses", {}).get("200", {}).get("content")
        ):
            status, body = first.get(filled(path))
            assert (status, body) == second.get(filled(path)), path
            if not path.endswith("boundary"):
                jsonschema.validate(
                    json.loads(body), next(iter(content.values()))["schema"] | {"components": description["components"]}
                )
    assert first.get("/api/v1/regions/nowhere")[0] == 404
    assert first.get("/api/v1/regions?limit=0")[0] == first.get("/api/v1/regions?limt=1")[0] == 400
    page = first.api("regions?limit=3")
    names = [one["name"] for one in page["items"] + first.api(f"regions?limit=3&cursor={page['next']}")["items"]]
    assert sorted(names) == sorted({one.region for one in events})

    alert = next(one for one in first.api("alerts")["items"] if one["region"] == MARKUP)
    assert first.api(f"alerts/{alert['alert_id']}/acknowledgement", {"note": "seen"})["by"] == "local"
    assert [one["acknowledgement"]["note"] for one in second.api("alerts")["items"] if one["acknowledgement"]] == [
        "seen"
    ]
    entries = ElementTree.fromstring(second.get("/api/v1/alerts.atom?limit=1000")[1]).findall("{*}entry")
    assert len(entries) == len(of_kind(deployment.messages(), "alert"))
    assert MARKUP in {
        entry.findtext("{*}content/{urn:oasis:names:tc:emergency:cap:1.2}alert/{*}info/{*}area/{*}areaDesc")
        for entry in entries
    }

    with listen(first) as connection, connection.makefile() as lines:
        eventually(lambda: next(lines).startswith("id: "))
        second.api("events", msgspec.to_builtins(event("posted", 100, "a/b {c}")) | {"suspect": "SECRET"})
        seen = next_event(lines)
    second.api("events", msgspec.to_builtins(event("next", 102, "a/b {c}")))
    with listen(second, seen["id"]) as connection, connection.makefile() as lines:
        following = next_event(lines)
    ours = [message for message in deployment.messages() if message["subject"] == "a/b {c}"]
    assert [json.loads(one["data"]) for one in (seen, following)] == [
        one for one in ours if "scores" not in one["data"]
    ][:2]
    with listen(first, query="?territory=T") as connection, connection.makefile() as lines:
        eventually(lambda: next(lines).startswith("id: "))
        for name in ("Riverside", "Old Town"):
            second.api("events", msgspec.to_builtins(event("late", 299, name)))
        assert json.loads(next_event(lines)["data"])["subject"] in ("Old Town", "T")
    with listen(second, "1-1") as connection, connection.makefile() as lines:
        assert next_event(lines)["event"] == "reset"
    assert first.api(f"regions/{quote('a/b {c}', safe='')}")["events"] == 2
    assert first.get("/api/v1/events", {"id": "1"})[0] == 400
    assert [one["action"] for one in first.api("audit")["items"]] == [*["post"] * 4, "acknowledge"]
    assert "SECRET" not in f"{[record.value for record in deployment.consume('events')]}{second.log()}"

    for worker in (first, second):
        checked = subprocess.run(
            [program("promtool"), "check", "metrics"], input=worker.get("/metrics")[1], text=True, capture_output=True
        )
        assert checked.returncode == 0, checked.stdout + checked.stderr
    targets = {"static_configs": [{"targets": [f"127.0.0.1:{worker.port}" for worker in (first, second)]}]}
    (config := tmp_path / "prometheus.yml").write_text(
        json.dumps({"scrape_configs": [{"job_name": "aftershock", "scrape_interval": "1s", **targets}]})
    )
    address = f"127.0.0.1:{embedded.free_port()}"
    command = [
        program("prometheus"),
        f"--config.file={config}",
        f"--storage.tsdb.path={tmp_path}/tsdb",
        f"--web.listen-address={address}",
    ]
    with embedded.child(command, tmp_path / "prometheus.log", lambda: http(f"http://{address}/-/ready")[0] == 200):
        for panel in json.loads((DEPLOY / "grafana" / "dashboards" / "aftershock.json").read_text())["panels"]:
            query = urlencode(
                {"query": panel["targets"][0]["expr"].replace("$region", ".*").replace("$__rate_interval", "1m")}
            )
            eventually(
                lambda query=query: json.loads(http(f"http://{address}/api/v1/query?{query}")[1])["data"]["result"],
                40,
                panel.__repr__,
            )


@on_embedded_servers
def test_every_route_that_holds_data_wants_the_right_token(deploy):
    deployment = deploy()
    refused = deployment.start("--host", "0.0.0.0")
    worker = deployment.start(read_tokens=READ, write_tokens=f"dispatch:{WRITE}").wait_ready()
    assert (refused.process.wait(30), "needs both read_tokens and write_tokens" in refused.log()) == (1, True)
    assert {route.path for route in ROUTES if route.need == "nothing"} == {
        "/",
        "/healthz",
        "/readyz",
        "/api/v1/openapi.json",
    }
    for route in ROUTES:
        path, body = filled(route.path), {} if route.method == "POST" else None
        if route.need != "nothing":
            for wrong in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer "}, {"Authorization": READ}):
                assert worker.get(path, body, **wrong)[0] == 401, path
        if route.media != "text/event-stream":
            assert (worker.get(path, body, Authorization=f"Bearer {READ}")[0] == 403) == (route.need == "write"), path
            assert worker.get(path, body, Authorization=f"Bearer {WRITE}")[0] in (200, 400, 404), path
    worker.get("/api/v1/events", event("1", 0), Authorization=f"Bearer {WRITE}")
    assert json.loads(worker.get("/api/v1/audit", Authorization=f"Bearer {WRITE}")[1])["items"][0]["by"] == "dispatch"
    assert WRITE not in worker.log()


@on_embedded_servers
def test_without_tokens_another_web_page_is_refused(deploy):
    worker = deploy().start().wait_ready()
    for route in (route for route in ROUTES if route.need != "nothing"):
        for foreign in (
            {"Origin": "http://localhost:1"},
            {"Origin": "null"},
            {"Sec_Fetch_Site": "cross-site"},
            {"Host": "other.invalid"},
        ):
            assert worker.get(filled(route.path), {} if route.method == "POST" else None, **foreign)[0] == 403, (
                route.path
            )
    assert worker.get("/api/v1/events", event("1", 0), Content_Type="text/plain")[0] == 415
    assert worker.get("/api/v1/events", event("1", 0), Origin=worker.url)[0] == 202


@on_embedded_servers
@slow
def test_a_webhook_that_is_down_or_slow_loses_no_alert_and_delays_nothing(deploy):
    received, free, port, key = [], threading.Event(), embedded.free_port(), b"a key of some length"

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            free.wait(60)
            signed = f"{self.headers['webhook-id']}.{self.headers['webhook-timestamp']}.".encode() + body
            if (
                self.headers["webhook-signature"]
                == "v1," + base64.b64encode(hmac.digest(key, signed, "sha256")).decode()
            ):
                received.append(json.loads(body))
            self.send_response(500 if len(received) == 2 else 204)
            self.end_headers()

    hook = {"url": f"http://127.0.0.1:{port}/SECRET", "secret": "whsec_" + base64.b64encode(key).decode()}
    deployment = deploy(webhooks=[hook], stale_after_days=2, disable=["hotspots", "tail"])
    events = [event(str(n), 5 * n) for n in range(12)]
    worker = deployment.start()
    deployment.produce(*events[:6])
    deployment.wait_for(6)
    eventually(lambda: worker.metric("webhook_deliveries_total", outcome="failed"))
    worker.kill()
    with ThreadingHTTPServer(("127.0.0.1", port), Receiver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        deployment.start()
        deployment.produce(*events[6:])
        deployment.wait_for(12)
        assert not received
        free.set()
        alerts = [message for message in deployment.messages() if message["type"] == "aftershock.alert.v1"]
        eventually(lambda: received and received[-1] == alerts[-1])
        server.shutdown()
    assert len(alerts) >= 20
    assert list({message["id"]: message for message in received}.values()) == alerts
    assert "SECRET" not in worker.log()


@on_embedded_servers
@slow
def test_a_stream_client_that_does_not_read_holds_little_memory(deploy):
    deployment = deploy()
    worker = deployment.start().wait_ready()
    feed = f"{deployment.settings.redis_prefix}:{{board}}:feed"

    def resident():
        return float(re.search(r"^process_resident_memory_bytes (.*)", worker.get("/metrics")[1], re.M)[1])

    with listen(worker, buffer=4096) as connection:
        connection.recv(1)
        before = resident()
        for _ in range(1500):  # 150 MB, which a queue for the client would have to hold.
            deployment.redis.xadd(feed, {"v": "x" * 100_000}, maxlen=200)
            time.sleep(0.001)
        assert resident() - before < 40e6
    deployment.redis.delete(feed)
