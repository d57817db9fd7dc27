"""Kafka's errors that waiting does not mend, each with its remedy. Both client libraries give the protocol's code."""

from ..settings import Settings


def permanent(error: BaseException, settings: Settings, topic: str | None = None, act: str = "use") -> str | None:
    """The cause and the remedy, or None if the error may pass. `act` is what was being done to `topic`."""
    name, group = topic or "one of its topics", settings.group
    login = "Kafka refused the login: check kafka_sasl, kafka_username and kafka_password"
    unfit = f"{name} refuses a message as invalid: check its cleanup.policy, and any schema validation on the broker"
    too_large = f"a message is larger than {name} takes: raise its max.message.bytes, or lower hotspots_cells"
    return {
        2: unfit,
        10: too_large,
        17: f"Kafka does not accept {name} as a topic's name: choose another",
        18: too_large.replace("max.message.bytes", "segment.bytes"),
        23: f"another kind of consumer is in the group {group}: give Aftershock a `group` of its own",
        24: f"Kafka does not accept {group} as a group's name: choose another `group`",
        26: "the broker does not allow session_timeout_seconds: choose one between its group.min.session.timeout.ms "
        "and group.max.session.timeout.ms",
        29: f"not authorized to {act} {name}: grant that in an ACL; `aftershock doctor` lists what is missing",
        30: f"not authorized to join the group {group}: grant Read on it in an ACL",
        31: "not authorized on the cluster: `aftershock doctor` lists what is missing",
        32: f"{name} refuses the message's timestamp: check this machine's clock, and the topic's message.timestamp.*",
        33: login,
        38: "there are fewer brokers than `replication`: lower it",
        44: f"the cluster's policy refuses {name} as it was asked for: create it by hand, as docs/operations.md says",
        58: login,
        81: f"the group {group} is full: run fewer workers, or raise the broker's group.max.size",
        87: unfit,
    }.get(getattr(error, "errno", None) or 0)
