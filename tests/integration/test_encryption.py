"""Kafka with TLS and SASL, and Redis with TLS and a password, through every client."""

import json
import subprocess

from needs import program
from servers import Deployment, apache_kafka, eventually, redis_server
from streams import aftershock, city, json_lines, write_events

LOGIN_MODULE = "org.apache.kafka.common.security.plain.PlainLoginModule"
PASSWORD = "hunter2-hunter2"


def test_every_command_works_over_tls_with_a_login_and_no_secret_is_shown(tmp_path):
    key, certificate, both = (tmp_path / name for name in ("key.pem", "certificate.pem", "both.pem"))
    request = [
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-days",
        "2",
        "-subj",
        "/CN=test",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
    ]
    subprocess.run([program("openssl"), *request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    both.write_text(key.read_text() + certificate.read_text())
    login = f'{LOGIN_MODULE} required username="us" password="{PASSWORD}" user_us="{PASSWORD}";'
    broker = [
        "listener.security.protocol.map=PLAINTEXT:SASL_SSL,CONTROLLER:PLAINTEXT",
        "inter.broker.listener.name=PLAINTEXT",
        "sasl.enabled.mechanisms=PLAIN",
        "sasl.mechanism.inter.broker.protocol=PLAIN",
        f"listener.name.plaintext.plain.sasl.jaas.config={login}",
        *(
            f"ssl.{store}.type=PEM\nssl.{store}.location={path}"
            for store, path in (("keystore", both), ("truststore", certificate))
        ),
    ]
    tls = [
        "--port",
        0,
        "--tls-port",
        "{port}",
        "--tls-cert-file",
        certificate,
        "--tls-key-file",
        key,
        "--tls-auth-clients",
        "no",
    ]
    url = f"rediss://:{PASSWORD}@127.0.0.1:{{port}}/0?ssl_ca_certs={certificate}"
    with (
        apache_kafka(tmp_path, *broker) as kafka,
        redis_server(tmp_path, *tls, "--requirepass", PASSWORD, url=url) as redis,
    ):
        secure = {"kafka_tls": True, "kafka_ca_file": str(certificate), "kafka_sasl": "PLAIN", "kafka_username": "us"}
        deployment = Deployment(
            kafka.address, redis.url, tmp_path, **secure, kafka_password=PASSWORD, log_level="debug"
        )
        try:
            worker, events = deployment.start(), city(20)
            path = write_events(tmp_path / "events", events)
            deployment.run("send", path)
            deployment.wait_for(len(events))
            assert json_lines(deployment.run("watch", "--limit", 1).stdout)[0]["source"] == "aftershock"

            def held():
                return sum(
                    one["events"] for one in json.loads(deployment.run("status", "--json").stdout)["regions"].values()
                )

            eventually(lambda: held() == len(events))  # Control records are among those that were waited for.
            deployment.run("snapshot", tmp_path / "snapshot")
            eventually(lambda: worker.api("regions")["items"])
            said = worker.log()
            for wrong in ({"kafka_password": PASSWORD + "x"}, {"kafka_ca_file": None}):
                refused = aftershock("send", path, env=deployment.environment(**wrong), check=False)
                assert (refused.returncode, "Kafka at" in refused.stderr) == (1, True)
                said += refused.stderr
            assert PASSWORD not in said
        finally:
            deployment.close()
