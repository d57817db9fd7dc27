import os

import pytest
from aftershock.service.servers import embedded
from servers import Deployment, apache_kafka, redis_server


@pytest.fixture(scope="session")
def tansu(tmp_path_factory):
    with embedded.tansu(tmp_path_factory.mktemp("tansu")) as address:
        yield address


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with apache_kafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture(scope="session")
def redis(tmp_path_factory):
    with redis_server(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(params=["apache" if os.environ.get("AFTERSHOCK_TEST_KAFKA_JARS") else "embedded"])
def deploy(request, tmp_path):
    """Makes deployments: on Apache Kafka and redis-server if they are set up, or else on Tansu and Valkey."""
    need = request.getfixturevalue
    addresses = (
        (need("tansu"), need("valkey")) if request.param == "embedded" else (need("kafka").address, need("redis").url)
    )
    made = []

    def make(**settings):
        servers = dict(zip(("kafka", "redis"), addresses, strict=True))
        made.append(Deployment(folder=tmp_path, **(servers | settings)))
        return made[-1]

    yield make
    for deployment in made:
        deployment.close()
