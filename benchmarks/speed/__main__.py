import argparse
import contextlib
import os
import tempfile
from pathlib import Path

# One thread each: CPU time would also count the spinning of idle pool threads.
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

SECTIONS = ("library", "latency", "path", "worker", "registry", "classes", "memory")


def main() -> None:
    from benchmarks.speed import latency, library, memory, path, throughput
    from benchmarks.speed.rig import Rig
    from tests.broker import any_broker

    parser = argparse.ArgumentParser(prog="make bench", description="Measures speed, by CPU time.")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--rounds", type=int, default=3, help="the median of this many is reported")
    parser.add_argument("--no-peers", action="store_true", help="skip alibi-detect (a 5 GB install) and Quix")
    parser.add_argument("--scale", type=float, default=1, help="times as many records in each backlog")
    options = parser.parse_args()
    sections = options.sections or SECTIONS
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"no section is named {unknown.pop()}")

    if "library" in sections:
        library.run(options.rounds, peers=not options.no_peers)
    if set(sections) == {"library"}:
        return
    size = (round(options.scale * throughput.RECORDS), options.rounds)
    with any_broker() as bootstrap, tempfile.TemporaryDirectory() as folder:
        runs = {
            "latency": latency.run,  # first: the others leave gigabytes to write out and delete
            "path": lambda rig: path.run(rig, *size),
            "worker": lambda rig: throughput.by_record(rig, *size, peers=not options.no_peers),
            "registry": lambda rig: throughput.by_schema(rig, *size),
            "classes": lambda rig: throughput.by_classes(rig, *size),
            "memory": memory.run,
        }
        for name in [name for name in runs if name in sections]:
            with contextlib.closing(Rig(bootstrap, Path(folder))) as rig:
                runs[name](rig)


if __name__ == "__main__":
    main()
