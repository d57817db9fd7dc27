"""Alerts: a signal fires at one threshold and resolves at a lower one, and what is open is part of the state."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta

import msgspec

from ....state.incident import Incident
from ....state.region import Region, is_territory
from ....state.table import Slot, Table
from ...contract.messages import Alert, Message
from ...settings import Settings
from ..attribution.rivalries import Heat, heat_slot
from ..base import Gauge, LiveModel, Reading
from ..forecast.model import LiveForecast
from .rules import RULES, Moment, Signal

LIFETIME = timedelta(days=30)
"""An alert that is open this long resolves. If its cause lasts, a new one fires."""

OpenAlerts = dict[str, dict[str, Alert]]
"""By rule, then by the signal's key."""

OPEN = Slot("alerts:open", OpenAlerts)
SIGNALS = Slot("alerts:signals", dict[str, Signal])
"""By id, what each open alert's rule last saw."""

_LONG_AGO_DAYS = 60
_FLOOD = 10
"""Past this many incidents in a day, one more barely moves tomorrow's chance. It is checked at each tenth more."""

_FIRED = Slot("alerts:fired", int)
_OPEN_GAUGE = Gauge("open_alerts", "Alerts that have fired and not resolved.", ("rule",))


class LiveAlerts(LiveModel):
    name = "alerts"
    needs = ("forecast",)

    def __init__(self, region: Region, settings: Settings, earlier: Mapping[str, LiveModel]) -> None:
        super().__init__(region, settings, earlier)
        forecast = LiveForecast.among(earlier)
        self._models, self._forecast = earlier, forecast
        self._rules = {name: settings.rule(name) for name in RULES}
        self._watched = {
            name for name, one in self._rules.items() if one.enabled and region.title in (one.regions or [region.title])
        }

    def _open(self) -> OpenAlerts:
        return OPEN.get(self.stored) or {}

    def on_event(
        self, event_id: str, removed: Incident | None, added: Incident | None, now: float
    ) -> Iterable[Message]:
        """An event of long ago moves little, and a history has thousands. The next check takes it in.

        The rules that are not named here change only at the start of a day.
        """
        changed = [one for one in (removed, added) if one]
        if self.catching_up() or max([one.day for one in changed]) < self.region.header.day - _LONG_AGO_DAYS:
            return ()
        pairs = tuple(sorted({one.sides for one in changed if len(one.sides) == 2}))
        names, so_far = ["risk_high", "rivalry_heating", "feed_silent", "surge"], self._forecast.counts[changed[0].day]
        if not removed and changed[0].count == 1 and so_far % (1 + so_far // _FLOOD):
            names.remove("risk_high")
        if "feed_silent" not in self._open():  # An event can only resolve it.
            names.remove("feed_silent")
        return self._check(names, Moment(self._models, self._forecast, now, pairs))

    def on_day(self) -> Iterable[Message]:
        return () if self.catching_up() else self._check(RULES, Moment(self._models, self._forecast, self.day_start()))

    def _check(self, names: Collection[str], at: Moment) -> list[Message]:
        were_open, signals, changes = self._open(), {}, list[tuple[str, str, Alert]]()
        for name in names:
            signals[name] = seen = {signal.key: signal for signal in RULES[name](at)} if name in self._watched else {}
            if name in were_open or (seen and max([one.value for one in seen.values()]) >= self._rules[name].fire):
                changes += [(name, *one) for one in self._changes(name, at, were_open.get(name, {}), seen)]
        if changes:
            still_open = {name: dict(alerts) for name, alerts in self._open().items()}
            for name, key, alert in changes:
                if alert.state == "firing":
                    still_open.setdefault(name, {})[key] = alert
                else:
                    del still_open[name][key]
            OPEN.set(self.stored, {name: alerts for name, alerts in sorted(still_open.items()) if alerts})
        if were_open or changes:
            self._keep(signals)
        return [Message(self.region.title, at.now, alert) for _, _, alert in changes]

    def _keep(self, signals: Mapping[str, Mapping[str, Signal]]) -> None:
        last = SIGNALS.get(self.stored) or {}
        found = {
            alert.alert_id: signal
            for name, alerts in self._open().items()
            for key, alert in alerts.items()
            if (signal := signals.get(name, {}).get(key) or last.get(alert.alert_id))
        }
        if not found:
            SIGNALS.discard(self.stored)
        elif found != last:
            SIGNALS.set(self.stored, dict(sorted(found.items())))

    def _changes(
        self, name: str, at: Moment, was_open: dict[str, Alert], signals: dict[str, Signal]
    ) -> Iterator[tuple[str, Alert]]:
        rule, closed = self._rules[name], set()
        for key, alert in was_open.items():
            signal = signals.get(key)
            if (signal.value < rule.resolve if signal else at.pairs is None) or alert.expires.timestamp() <= at.now:
                closed.add(key)
                now = (
                    {"sentence": signal.sentence(self.region.title), "evidence": signal.evidence()}
                    if signal
                    else {"sentence": f"No longer holds: {alert.sentence}"}
                )
                yield (
                    key,
                    msgspec.structs.replace(
                        alert, state="resolved", expires=datetime.fromtimestamp(at.now, UTC), **now
                    ),
                )
        for key, signal in signals.items():
            if (key not in was_open or key in closed) and signal.value >= rule.fire and signal.p >= rule.floor:
                yield key, self._fire(name, signal, datetime.fromtimestamp(at.now, UTC))

    def _fire(self, name: str, signal: Signal, now: datetime) -> Alert:
        number = (_FIRED.get(self.stored) or 0) + 1
        _FIRED.set(self.stored, number)
        identity = msgspec.json.encode((self.region.name, name, signal.key, now, number))
        return Alert(
            region=self.region.title,
            alert_id=hashlib.blake2b(identity, digest_size=10).hexdigest(),
            state="firing",
            rule=name,
            severity=self._rules[name].severity,
            sentence=signal.sentence(self.region.title),
            evidence=signal.evidence(),
            fired=now,
            expires=now + LIFETIME,
            parameter_version=self._forecast.version,
            scope="territory" if is_territory(self.region.name) else "region",
        )

    def readings(self) -> Iterable[Reading]:
        return ((_OPEN_GAUGE, (name,), len(self._open().get(name, ()))) for name in RULES)

    @classmethod
    def withdraw(cls, region: Region, now: float) -> Iterable[Message]:
        alerts, ended = open_alerts(region.model_state), datetime.fromtimestamp(now, UTC)
        OPEN.discard(region.model_state)
        SIGNALS.discard(region.model_state)
        resolved = (
            msgspec.structs.replace(one, state="resolved", expires=ended, sentence=f"No longer watched: {one.sentence}")
            for one in alerts
        )
        return [Message(region.title, now, one) for one in resolved]

    @classmethod
    def summary(cls, region: Region) -> dict[str, object]:
        return {"open": open_alerts(region.model_state)}


def open_alerts(stored: Table) -> list[Alert]:
    return [alert for alerts in (OPEN.get(stored) or {}).values() for alert in alerts.values()]


def signal_now(alert: Alert, stored: Table, now: float) -> Signal | None:
    """What an open alert's rule says now. A rivalry cools between checks, so its heat is read from `heat_slots`."""
    signal = (SIGNALS.get(stored) or {}).get(alert.alert_id)
    if signal and (heat := next((slot.get(stored) for slot in heat_slots([alert])), None)):
        rivalry = heat.at(now)
        return signal._replace(value=rivalry.ratio, p=rivalry.p_7_days)
    return signal


def heat_slots(alerts: Iterable[Alert]) -> list[Slot[Heat]]:
    return [heat_slot(one.evidence["sides"]) for one in alerts if "sides" in one.evidence]
