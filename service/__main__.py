"""The entry point of the `aftershock` command."""

import os


def main() -> None:
    # The arrays are small, so more BLAS threads only spin. This must be set before numpy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from .cli import run

    run()


if __name__ == "__main__":
    main()
