import os
import re
import signal
import subprocess
import sys

import pytest
from aftershock.service.servers.embedded import free_port
from needs import few
from servers import alive, descendants, eventually, http
from streams import COMMAND


@pytest.mark.parametrize("how", few([signal.SIGINT, signal.SIGKILL]))
def test_the_demo_streams_a_city_and_leaves_nothing_behind(how, tmp_path):
    if how == signal.SIGKILL and sys.platform != "linux":
        pytest.skip("only Linux ends a child with its killed parent")
    (folder := tmp_path / "here").mkdir()
    with (output := tmp_path / "output").open("w") as file:
        command = [*COMMAND, "demo", "--speed", "10", "--seconds", "120", "--port", str(free_port())]
        demo = subprocess.Popen(command, stdout=file, stderr=file, start_new_session=True, cwd=folder)
    try:
        eventually(lambda: "chance of an event" in output.read_text(), what=output.read_text)
        eventually(lambda: re.search(r"simulated-\d+: \w+ v \w+", output.read_text()), what=output.read_text)
        address = re.search(r"http://127.0.0.1:\d+", output.read_text())[0]
        assert http(f"{address}/readyz")[0] == 200
        children = descendants(demo.pid)
        assert len(children) >= 4
        os.killpg(demo.pid, how)  # Ctrl-C goes to the terminal's whole process group.
        assert demo.wait(30) == (0 if how == signal.SIGINT else -how)
    finally:
        demo.kill()
    eventually(lambda: not any(map(alive, children)), 30)
    assert "Traceback" not in output.read_text()
    assert not list(folder.iterdir())
