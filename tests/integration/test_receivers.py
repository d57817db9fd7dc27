"""Webhooks, against receivers and a proxy on loopback."""

import base64
import hmac
import json
import threading
import time
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from needs import slow
from servers import eventually
from standardwebhooks import Webhook, WebhookVerificationError
from streams import event

pytestmark = pytest.mark.parametrize("deploy", ["embedded"], indirect=True)

PLAIN = "plainSecretOf24Character"
REGION = "<!channel> *A*"
EVENTS = [event(str(n), 5 * n, REGION) for n in range(4)]
QUICK = {"stale_after_days": 2, "disable": ["hotspots", "tail"]}


@pytest.fixture
def receiver():
    """Makes receivers. `answer` is given each request, and returns a status and perhaps headers."""

    def make(answer=lambda request: 204):
        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"])) if self.command == "POST" else b""
                request = SimpleNamespace(body=body, headers=dict(self.headers), path=self.path, time=time.time())
                server.requests.append(request)
                status, *headers = said if isinstance(said := server.answer(request), tuple) else (said,)
                if status < 300:
                    server.taken.append(json.loads(body))
                self.send_response(status)
                for header in headers:
                    self.send_header(*header)
                self.end_headers()

            do_CONNECT = do_POST

            def log_message(self, *_):
                pass

        server = running.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.answer, server.requests, server.taken = answer, [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        running.callback(server.shutdown)
        return server

    with ExitStack() as running:
        yield make


def hook(server, **options):
    return {"url": server.url, "secret": PLAIN} | options


def alerts_of(deployment):
    worker = deployment.start()
    deployment.produce(*EVENTS)
    deployment.wait_for(len(EVENTS))
    alerts = [message for message in deployment.messages() if message["type"] == "aftershock.alert.v1"]
    assert len(alerts) == 6
    return worker, alerts


def by_the_library(secret):
    def answer(request):
        with suppress(WebhookVerificationError):
            Webhook(secret).verify(request.body, request.headers)
            return 204
        return 401

    return answer


def by_the_whole_header(request):
    """As a receiver could be written for the first release, which sent one signature."""
    signed = f"{request.headers['webhook-id']}.{request.headers['webhook-timestamp']}.".encode() + request.body
    expected = "v1," + base64.b64encode(hmac.digest(PLAIN.encode(), signed, "sha256")).decode()
    return 204 if request.headers["webhook-signature"] == expected else 401


def test_signatures_formats_and_choices(deploy, receiver):
    prefixed = "whsec_" + base64.b64encode(b"a key of some length").decode().rstrip("=")
    signed = [receiver(by_the_library(secret)) for secret in (PLAIN, PLAIN.encode(), prefixed)]
    old, slack, teams, choosy = receiver(by_the_whole_header), receiver(), receiver(), receiver()
    hooks = [hook(signed[0]), hook(signed[1]), hook(signed[2], secret=prefixed), hook(old)]
    hooks += [{"url": slack.url, "format": "slack"}, {"url": teams.url, "format": "teams"}]
    hooks += [hook(choosy, **choice) for choice in ({"rules": ["hot_spot"]}, {"severities": ["critical"]})]
    hooks += [hook(choosy, rules=["feed_silent"], severities=["warning"])]
    _, alerts = alerts_of(deploy(webhooks=hooks, **QUICK))
    eventually(lambda: all(len(one.taken) >= 6 for one in (*signed, old, slack, teams, choosy)))
    assert all(one.taken == alerts for one in (*signed, old, choosy))
    assert [len(one.requests) for one in (*signed, old)] == [6, 6, 6, 7]

    assert slack.taken[0]["text"].startswith("Warning: feed silent in &lt;!channel&gt; *A*\n")
    assert slack.taken[1]["text"].startswith("Resolved") and slack.taken[0]["mrkdwn"] is False
    (card,) = teams.taken[0]["attachments"]
    assert card["content"]["body"][1]["inlines"][0]["text"] == alerts[0]["data"]["sentence"]
    assert {one.requests[0].headers["content-type"] for one in (slack, teams)} == {"application/json"}


def refusing_the_first(status):
    def answer(request):
        answer.first = getattr(answer, "first", request.body)
        return status if request.body == answer.first else 204

    return answer


@slow
def test_a_refused_alert_holds_up_no_other_and_can_be_sent_again(deploy, receiver):
    servers = [receiver(refusing_the_first(status)) for status in (400, 403, 500)]
    gone = receiver(lambda request: 410)
    slowly = receiver(lambda request: 204 if len(slowly.requests) > 1 else (429, ("Retry-After", "3")))
    deployment = deploy(webhooks=[hook(one) for one in (*servers, gone, slowly)], **QUICK)
    worker, alerts = alerts_of(deployment)
    eventually(lambda: servers[0].taken == servers[1].taken == alerts[1:] and slowly.taken == alerts)
    assert slowly.requests[1].time - slowly.requests[0].time >= 3
    assert not servers[2].taken and len(gone.requests) == 1
    assert worker.get("/api/v1/webhooks/0/skip", {})[0] == 409
    worker.api("webhooks/2/skip", {})
    eventually(lambda: servers[2].taken == alerts[1:] and worker.metric("webhook_set_aside") == 3)
    assert worker.metric("webhook_gone", webhook="3") == 1

    shown = worker.api("webhooks")
    assert [(one["state"], len(one["set_aside"])) for one in shown] == [("ok", 1)] * 3 + [("gone", 0), ("ok", 0)]
    assert shown[0]["set_aside"][0]["alert"] == alerts[0]["data"]
    assert f"status 400: {alerts[0]['data']['sentence']}" in deployment.run("webhooks").stdout

    servers[0].answer = gone.answer = lambda request: 204
    deployment.run("webhooks", "--resend", 0)
    for number in (1, 3):
        worker.api(f"webhooks/{number}/resend", {})
    eventually(lambda: servers[0].taken[5:] == alerts[:1] and gone.taken == alerts)
    eventually(lambda: worker.metric("webhook_set_aside") == 2 and not worker.metric("webhook_gone"))


@slow
def test_the_proxy_variables_are_followed(deploy, receiver, monkeypatch):
    proxy = receiver(lambda request: 204 if request.body else 502)
    behind, secure, direct = receiver(), receiver(), receiver()
    for name, value in (("http", proxy.url), ("https", proxy.url), ("no", direct.url.removeprefix("http://"))):
        monkeypatch.delenv(f"{name}_proxy", raising=False)
        monkeypatch.setenv(f"{name.upper()}_PROXY", value)
    hooks = [hook(behind), hook(secure, url=secure.url.replace("http", "https")), hook(direct)]
    _, alerts = alerts_of(deploy(webhooks=hooks, **QUICK))
    eventually(lambda: proxy.taken == direct.taken == alerts)
    eventually(
        lambda: {one.path.rstrip("/") for one in proxy.requests} == {behind.url, secure.url.removeprefix("http://")}
    )
    assert not behind.requests
