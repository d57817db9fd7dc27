"""What a command that talks to servers does about logs and signals."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def start_logging(level: str = "warning") -> None:
    """The libraries report every retry; the worker says once what is wrong."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s", level=logging.WARNING)
    logging.getLogger("aftershock").setLevel(level.upper())
    for library, threshold in (
        ("kafka", logging.CRITICAL),
        ("aiokafka", logging.CRITICAL),
        ("mode", logging.ERROR),
    ):
        logging.getLogger(library).setLevel(logging.INFO if level == "debug" else threshold)


@contextmanager
def until_interrupted() -> Iterator[None]:
    """Ctrl-C, SIGTERM and a closed terminal all end the block in good order; a second one does not cut that short."""
    signals = signal.SIGINT, signal.SIGTERM, signal.SIGHUP

    def interrupt(*_: object) -> None:
        for number in signals:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in signals:
        signal.signal(number, interrupt)
    with suppress(KeyboardInterrupt):
        yield
