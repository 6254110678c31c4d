"""A Quix Streams application that counts the records of each key. It does not even decode them."""

import sys

from quixstreams import Application, State

bootstrap, topic, group = sys.argv[1:]


def count(_value: bytes, state: State) -> None:
    state.set("count", state.get("count", 0) + 1)


app = Application(
    bootstrap,
    consumer_group=group,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=1.0,
    consumer_extra_config={"fetch.queue.backoff.ms": 10},
    loglevel="WARNING",
)
app.dataframe(app.topic(topic, value_deserializer="bytes")).update(count, stateful=True)
app.run()
