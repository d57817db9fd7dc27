import gc
import os
from pathlib import Path

import pytest
from needs import unavailable

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # The tests start hundreds of commands.
gc.set_threshold(50_000, 20, 20)  # As the command does.


@pytest.fixture(autouse=True, scope="session")
def _no_user_settings():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("AFTERSHOCK_") and not name.startswith(("AFTERSHOCK_DATA", "AFTERSHOCK_TEST_")):
                patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("AFTERSHOCK_DATA")
    if not folder or not Path(folder).is_dir():
        unavailable("AFTERSHOCK_DATA does not name the folder of validation data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def valkey(tmp_path_factory):
    from aftershock.service.servers import embedded

    with embedded.valkey(tmp_path_factory.mktemp("valkey")) as url:
        yield url
