"""The long fault run, on a three-node cluster of its own."""

import argparse
import collections
import itertools
import json
import random
import shutil
import sys
import tempfile
from pathlib import Path

from tests.broker import ProxiedCluster
from tests.integration.chaos.faults import ALL, INGEST
from tests.integration.chaos.run import fault_run
from tests.integration.kafka import Kafka
from tests.integration.processes import Cdm

_RECOVERIES = ("restored", "revoked", "lost", "transaction aborted", "starting over")


def parse():
    parser = argparse.ArgumentParser(prog="python -m tests.integration.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults", type=int, default=2 * len(ALL + INGEST))
    parser.add_argument(
        "--ingest", choices=("copy", "pack", "none"), default="copy", help="none: no model monitor either"
    )
    parser.add_argument("--samples", type=int, default=1_000_000, help="at least this many")
    parser.add_argument("--protocol", choices=("classic", "consumer"), default="classic")
    parser.add_argument("--detector", choices=("qt-ewma", "combined", "ranks"), default="qt-ewma")
    parser.add_argument("--stride", default="1")
    parser.add_argument("--window", help="a time, such as 5s, or a count of samples")
    parser.add_argument("--predictions", action="store_true", help="the samples carry predictions")
    parser.add_argument("--rate", type=int, default=1000, help="records a second")
    parser.add_argument("--without-transactions", action="store_true", help="the run should then fail")
    return parser.parse_args()


def main():
    options = parse()
    faults = list(
        itertools.islice(itertools.cycle(ALL if options.ingest == "none" else ALL + INGEST), options.faults)
    )
    random.Random(options.seed).shuffle(faults)
    folder = Path(tempfile.mkdtemp(prefix="cdm-chaos-"))
    print(f"The logs are in {folder}, and stay there if the run fails.", flush=True)
    with ProxiedCluster(3) as cluster, Cdm(folder) as cdm:
        verdict = fault_run(
            cdm,
            Kafka(cluster.bootstrap),
            faults,
            cluster=cluster,
            seed=options.seed,
            samples=options.samples,
            flags=["--without-transactions"] if options.without_transactions else [],
            protocol=options.protocol,
            detector=options.detector,
            stride=options.stride,
            rate=options.rate,
            ingest=None if options.ingest == "none" else options.ingest,
            **({"window": options.window} if options.window else {}),
            **({"prediction_field": "prediction"} if options.predictions else {}),
        )
    lines = (line for process in cdm.processes for line in process.stderr.splitlines() if line.endswith("}"))
    events = collections.Counter(json.loads(line)["event"] for line in lines)
    print("The processes logged:", ", ".join(f"{event} {events[event]}" for event in _RECOVERIES))
    print(
        f"{len(faults)} faults, {verdict.samples:,} samples, "
        f"{verdict.alerts:,} alerts ({verdict.model_alerts:,} of the model), "
        f"{verdict.dead_letters:,} dead letters; the longest stall was {verdict.longest_stall:.0f} s"
    )
    if verdict.problems:
        sys.exit("FAILED: " + "; ".join(verdict.problems))
    print("PASSED: alerts, dead letters and final state equal the offline run's")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
