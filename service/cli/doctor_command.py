"""The `doctor` command."""

import asyncio

import typer

from ..settings import load_settings
from ..wording import counted
from .options import AsJson, Config, Kafka, RedisUrl
from .process import start_logging
from .terminal import printable, write_json

app = typer.Typer()


@app.command()
def doctor(kafka: Kafka = None, redis: RedisUrl = None, as_json: AsJson = False, config: Config = None) -> None:
    """Check a deployment's settings, Kafka and Redis before it runs. It exits with 1 if it finds a problem."""
    from ..doctor.kafka import check_kafka
    from ..doctor.redis import check_redis
    from ..doctor.settings import check_settings

    start_logging()
    settings = load_settings(config, kafka=kafka, redis=redis)
    findings = [*check_settings(settings), *check_kafka(settings), *asyncio.run(check_redis(settings))]
    problems, warnings = (sum(one.level == level for one in findings) for level in ("problem", "warning"))
    if as_json:
        write_json({"ok": not problems, "findings": findings})
    else:
        for one in findings:
            print(printable(f"{one.level:<8}{one.subject}: {one.text}"))
            if one.remedy:
                print(printable(f"{'':<8}  {one.remedy}"))
        print(f"{counted(problems, 'problem')}, {counted(warnings, 'warning')}.")
    raise typer.Exit(1 if problems else 0)
