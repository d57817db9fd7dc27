"""The entry point of the `aftershock` command."""

import gc
import os


def _tune() -> None:
    # The arrays are small, so more BLAS threads only spin. This must be set before numpy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The state is millions of small objects with few cycles, so the collector's usual pace finds nothing.
    gc.set_threshold(50_000, 20, 20)


def main() -> None:
    _tune()
    from .cli import run

    run()


if __name__ == "__main__":
    main()
