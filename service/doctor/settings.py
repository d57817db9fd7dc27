"""Settings that are valid, and still unlikely to be what was meant."""

from collections.abc import Iterator
from urllib.parse import urlsplit

from ..errors import UserError
from ..settings import Settings
from ..web.access import is_loopback, require_tokens
from .finding import Finding

_CHATS = {"slack": ("hooks.slack.com",), "teams": (".logic.azure.com", ".powerplatform.com", ".webhook.office.com")}


def check_settings(settings: Settings) -> list[Finding]:
    return list(_doubts(settings)) or [Finding("ok", "settings", "all are valid")]


def _doubts(settings: Settings) -> Iterator[Finding]:
    try:
        require_tokens(settings)
    except UserError as error:
        yield Finding("problem", "settings", str(error), "Set read_tokens and write_tokens, or host = 127.0.0.1.")
    if not (settings.timezone or settings.timezones):
        text = "there is no time zone, so days end at midnight UTC unless `send` names a zone"
        yield Finding("warning", "settings", text, "Set timezone before the first event: a region keeps its zone.")
    if settings.accept_gap:
        yield Finding("warning", "settings", "accept_gap lets any loss of events pass", "Set it for one start only.")
    if settings.kafka_sasl == "PLAIN" and not settings.kafka_tls:
        yield Finding("warning", "settings", "Kafka's password is sent in the clear", "Set kafka_tls = true.")
    for number, hook in enumerate(settings.webhooks):
        subject, address = f"webhook {number}", urlsplit(hook.url)
        if address.scheme == "http" and not is_loopback(address.hostname or ""):
            yield Finding("warning", subject, "its alerts are sent in the clear", "Give an https:// URL.")
        for chat, hosts in _CHATS.items():
            if (address.hostname or "").endswith(hosts) and hook.format != chat:
                yield Finding("warning", subject, f"its URL looks like one of {chat}'s", f'Set format = "{chat}".')
