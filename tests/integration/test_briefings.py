"""The briefing from a running service: the command, the routes and the daily webhook."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import urlopen

from aftershock.service.contract.schemas import schemas
from jsonschema import validate
from needs import on_embedded_servers, slow
from servers import eventually
from streams import aftershock, day, event, steady, write_events


@on_embedded_servers
@slow
def test_a_service_briefs_as_its_file_does_and_sends_it_each_morning(deploy, tmp_path):
    received = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append((self.path, json.loads(self.rfile.read(int(self.headers["content-length"])))))
            self.send_response(204)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url, asked = f"http://127.0.0.1:{server.server_port}", {"briefing": "06:00", "severities": ["critical"]}
        hooks = [
            asked | {"url": f"{url}/own", "secret": "a secret of some length"},
            asked | {"url": url, "format": "slack"},
        ]
        deployment = deploy(webhooks=hooks)
        worker = deployment.start().wait_ready()
        path = write_events(tmp_path / "a", [*steady(100), *steady(100, region="B", seed=2), event("last", 100.1)])
        deployment.run("send", path, "--territory", "T")
        deployment.wait_for()
        deployment.run("intervention", "Patrols", "A", "--begins", day(80), "--ends", day(120))
        (tried,) = eventually(lambda: worker.api("territories/T/interventions"))
        assert (tried["state"], tried["days"], tried["against_forecast"]["count"]) == ("running", 20, tried["count"])

        of_file = json.loads(aftershock("briefing", path, "--territory", "T", "--day", day(100), "--json").stdout)
        stored = json.loads(deployment.run("briefing", "--json").stdout)
        assert stored == worker.api("territories/T/briefing")
        assert stored["regions"]["B"] == worker.api("regions/B/briefing")["regions"]["B"]
        for scope, name in (("regions", "A"), ("regions", "B"), ("territories", "T")):
            assert stored[scope][name]["periods"] == of_file[scope][name]["periods"]
        earlier = worker.api(f"regions/A/briefing?day={day(90)}")["regions"]["A"]
        assert (earlier["tonight"], earlier["periods"]["7"]["until"]) == (None, str(day(89)))
        assert worker.get("/api/v1/territories/T/briefing.csv?table=watch")[1].count("\n") == 3
        assert (
            worker.get("/api/v1/regions/A/briefing?day=soon")[0] == worker.get("/api/v1/briefing.csv?table=x")[0] == 400
        )
        with urlopen(f"{worker.url}/api/v1/overview") as answer:
            assert worker.get("/api/v1/overview", If_None_Match=answer.headers["ETag"])[0] == 304

        def of_the_day():
            return [
                one
                for one in received
                if str(day(100)) in (one[1].get("data", {}).get("day"), one[1].get("text", "")[16:26])
            ]

        assert not of_the_day()
        worker.api("events", {"id": "morning", "time": f"{day(100)}T06:30:00Z", "region": "A"})
        eventually(lambda: len(of_the_day()) == 2)
        server.shutdown()
    sent = dict(of_the_day())
    validate(sent["/own"], schemas()["aftershock.briefing.v1"])
    assert "Last 7 days:" in sent["/"]["text"]
