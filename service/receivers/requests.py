"""The body and headers for a receiver, signed as the Standard Webhooks specification says."""

import base64
import hmac
from contextlib import suppress
from html import escape
from typing import Any

import msgspec

from ..contract.briefings import Briefing
from ..settings import Webhook


def _keys(secret: str) -> list[bytes]:
    """The specification's libraries take any secret as base64. One without `whsec_` is also a key as it stands."""
    keys = [] if secret.startswith("whsec_") else [secret.encode()]
    with suppress(ValueError):
        keys.append(base64.b64decode(secret.removeprefix("whsec_") + "=="))
    return [key for key in keys if len(key) >= 12 or secret.startswith("whsec_")]  # Few of its characters may count.


def signed_headers(secret: str, message_id: str, body: bytes, now: float) -> dict[str, str]:
    digests = (hmac.digest(key, f"{message_id}.{int(now)}.".encode() + body, "sha256") for key in _keys(secret))
    return {
        "content-type": "application/cloudevents+json",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now)),
        "webhook-signature": " ".join("v1," + base64.b64encode(digest).decode() for digest in digests),
    }


def request_for(hook: Webhook, logged: bytes, now: float, *, simulated: bool) -> tuple[bytes, dict[str, str]]:
    message = msgspec.json.decode(logged)
    if hook.format == "cloudevents":
        return logged, signed_headers(hook.secret, message["id"], logged, now)
    title, text = (_of_briefing if message["type"] == Briefing.type else _of_alert)(message["data"])
    body = msgspec.json.encode((_slack if hook.format == "slack" else _teams)("Simulated. " * simulated + title, text))
    signed = signed_headers(hook.secret, message["id"], body, now) if hook.secret else {}
    return body, signed | {"content-type": "application/json"}


def _of_alert(alert: dict[str, Any]) -> tuple[str, str]:
    state = "Resolved" if alert["state"] == "resolved" else alert["severity"].capitalize()
    return f"{state}: {alert['rule'].replace('_', ' ')} in {alert['region']}", alert["sentence"]


def _of_briefing(briefing: dict[str, Any]) -> tuple[str, str]:
    whole = briefing["territories"] or (
        {"all regions": briefing["others"]} if briefing["others"] else briefing["regions"]
    )
    name, section = next(iter(whole.items()))
    return f"Briefing for {name}, {briefing['day']}", "\n".join(section["sentences"])


def _slack(title: str, sentence: str) -> dict[str, Any]:
    """Escaped and without markup, so that a region's name cannot mention a channel or make a link."""
    return {"text": escape(f"{title}\n{sentence}", quote=False), "mrkdwn": False}


def _teams(title: str, sentence: str) -> dict[str, Any]:
    """Teams' workflows show only Adaptive Cards. A TextRun, unlike a TextBlock, is not read as Markdown."""
    blocks = [
        {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": text, "weight": weight}]}
        for text, weight in ((title, "bolder"), (sentence, "default"))
    ]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": blocks}
    return {
        "type": "message",
        "text": escape(f"{title}. {sentence}", quote=False),
        "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": card}],
    }
