"""The `aftershock` command with faults that can be ordered from outside, by a file named for its process id.

The file says `kill STEP` for one of `STEPS`, or `jump SECONDS` to move this process's wall clock. It is
removed once it is in force. With `PAUSE_BEFORE=producer` or `consumer`, the process stops itself just before that
client first connects.
"""

import os
import signal
import time
from pathlib import Path

STEPS = ("before-commit", "after-commit", "mid-publish", "after-publish", "before-clear")


def main():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from aftershock.service.cli import run
    from aftershock.service.worker.publisher import Publisher
    from aftershock.state.store import Lease
    from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

    order, true_time = {}, time.time

    def read_order(*_):
        verb, value = (path := Path(f"order-{os.getpid()}")).read_text().split()
        order[verb] = value
        path.unlink()

    def reached(step):
        if step is not None and os.environ.get("PAUSE_BEFORE") == step:
            os.kill(os.getpid(), signal.SIGSTOP)
        if step is not None and order.get("kill") == step:
            os.kill(os.getpid(), signal.SIGKILL)

    def rig(owner, name, before, after):
        original = getattr(owner, name)

        async def rigged(*arguments):
            reached(before)
            result = await original(*arguments)
            reached(after)
            return result

        setattr(owner, name, rigged)

    rig(AIOKafkaProducer, "start", "producer", None)
    rig(AIOKafkaConsumer, "start", "consumer", None)
    rig(Lease, "commit", "before-commit", "after-commit")
    rig(Publisher, "_queue", None, "mid-publish")
    rig(Publisher, "publish", None, "after-publish")
    rig(Lease, "clear_outbox", "before-clear", None)
    time.time = lambda: true_time() + float(order.get("jump", 0))
    signal.signal(signal.SIGUSR1, read_order)
    run()


if __name__ == "__main__":
    main()
