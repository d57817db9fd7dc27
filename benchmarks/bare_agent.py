"""The peer: a Faust agent that decodes each event and publishes a message of a forecast's size for it, and no more.

Its fetch wait is shortened as the worker's is, or latency would compare only that one setting.
Arguments: broker, events topic, output topic, messages to publish per event.
"""

import json
import sys

import faust
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread

broker, events, output, per_event = sys.argv[1:]
create = AIOKafkaConsumerThread._create_worker_consumer


def with_a_short_wait(*arguments):
    consumer = create(*arguments)
    consumer._fetch_max_wait_ms = 20
    return consumer


AIOKafkaConsumerThread._create_worker_consumer = with_a_short_wait
app = faust.App(
    events,
    broker=f"kafka://{broker}",
    web_enabled=False,
    topic_disable_leader=True,
    topic_allow_declare=False,
    stream_recovery_delay=0,
)
sink = app.topic(output, key_serializer="raw", value_serializer="raw")


@app.agent(app.topic(events, key_serializer="raw", value_serializer="raw"))
async def agent(stream):
    owed = 0.0
    async for key, value in stream.items():
        event, owed = json.loads(value), owed + float(per_event)
        while owed >= 1:
            owed -= 1
            await sink.send(key=key, value=json.dumps({"data": {"event_id": event["id"]}, "pad": "x" * 1500}).encode())


faust.Worker(app, loglevel="error", quiet=True, redirect_stdouts=False).execute_from_commandline()
