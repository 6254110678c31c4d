"""Runs the checks, and fails at the first that does not hold. Needs the repository's history."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.broker import Cluster, any_broker, apicurio, kafka_classpath
from tests.integration.compat.basic_flow import run_basic_flow
from tests.integration.compat.upgrade import UPGRADES, run_model_rollback, run_upgrade
from tests.integration.kafka import Kafka
from tests.integration.processes import Cdm


def main():
    parser = argparse.ArgumentParser(prog="make compat", description=__doc__)
    parser.add_argument("--kafka", default="3.9.1", help="the older Kafka's version, 3.3 or later")
    parser.add_argument("--apicurio", default=apicurio.VERSION, help="the real registry's version")
    parser.add_argument("--only", choices=["kafka", "upgrade", "registry", "receivers"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Cdm(Path(folder)) as cdm:
        if arguments.only in (None, "kafka"):
            with Cluster(classpath=kafka_classpath(version=arguments.kafka)) as cluster:
                print(f"Kafka {arguments.kafka}: {run_basic_flow(Kafka(cluster.bootstrap), cdm)}", flush=True)
        if arguments.only in (None, "upgrade"):
            with any_broker() as bootstrap:
                kafka = Kafka(bootstrap)
                try:
                    for release, method in UPGRADES:
                        result = run_upgrade(kafka, cdm, release, method)
                        print(f"Release {release}, {method}: {result}", flush=True)
                    print(f"Release 2, after an error budget: {run_model_rollback(kafka, cdm)}", flush=True)
                finally:
                    kafka.delete_own_topics()
    if arguments.only in (None, "registry"):
        print(f"Apicurio Registry {arguments.apicurio}:", flush=True)
        run_checks("check_registry.py", APICURIO_VERSION=arguments.apicurio)
    if arguments.only in (None, "receivers"):
        print("Airflow and Alertmanager:", flush=True)
        # The first run installs them, which takes longer than a test may.
        run_checks("check_receivers.py", "-o", "timeout=1200", "-o", "faulthandler_timeout=0")


def run_checks(file, *options, **variables):
    command = [sys.executable, "-m", "pytest", "-q", *options, Path(__file__).with_name(file)]
    if status := subprocess.run(command, env=os.environ | variables).returncode:
        sys.exit(status)


main()
