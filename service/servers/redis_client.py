"""Connecting to Redis."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from redis import RedisError
from redis.asyncio import Redis

from ...state.snapshot import BadSnapshot
from ...state.store import UnknownFormat
from ..errors import UserError


def connect(url: str) -> Redis:
    """A client that never retries by itself: a commit whose answer was lost must not be sent again blindly."""
    try:
        client: Redis = Redis.from_url(
            url, retry=None, socket_timeout=30, socket_connect_timeout=5, max_connections=2000
        )
    except ValueError:
        raise UserError("redis must be a URL such as redis://127.0.0.1:6379/0") from None
    return client


def without_secrets(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


@asynccontextmanager
async def connected(url: str) -> AsyncIterator[Redis]:
    """For a command: whatever goes wrong with Redis or its content becomes a sentence."""
    try:
        async with connect(url) as redis:
            yield redis
    except RedisError as error:
        raise UserError(f"cannot read Redis at {without_secrets(url)}: {error}") from None
    except (UnknownFormat, BadSnapshot) as error:
        raise UserError(str(error)) from None
