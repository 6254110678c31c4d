"""`make kafka`: a throw-away broker, until interrupted."""

import contextlib
import signal
import sys

from tests.broker import NoKafkaError, new_broker
from tests.broker.ports import require_free

PORT = 19092


def main():
    try:
        require_free(PORT)
    except OSError:
        sys.exit(f"port {PORT} is in use: is a broker running already?")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Kafka. The first start downloads it.", flush=True)
    try:
        with contextlib.suppress(KeyboardInterrupt), new_broker(PORT) as bootstrap:
            print(f"Ready: export CDM_BOOTSTRAP_SERVERS={bootstrap}", flush=True)
            print("Ctrl-C stops it and deletes its data.", flush=True)
            while True:
                signal.pause()
    except NoKafkaError as error:
        sys.exit(f"cannot start Kafka: {error}")


if __name__ == "__main__":
    main()
