"""The result of one check."""

from typing import Literal

import msgspec


class Finding(msgspec.Struct, frozen=True):
    """With a `problem` the deployment will not run, or will lose something."""

    level: Literal["ok", "warning", "problem"]
    subject: str
    text: str
    remedy: str | None = None
