"""Lints and renders the chart with Helm."""

import json
import subprocess
from pathlib import Path

import yaml

from tests.deploy.tools import ROOT, tool

CHART = ROOT / "helm"
PROFILES = ("default", "secured", "everything")


class RenderError(Exception):
    pass


def load_yaml(text):
    return list(filter(None, yaml.load_all(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))))


def profile_values(profile):
    return load_yaml((CHART / "ci" / f"{profile}-values.yaml").read_text())[0]


def merged(base, overrides):
    if not (isinstance(base, dict) and isinstance(overrides, dict)):
        return overrides
    return base | {name: merged(base.get(name), value) for name, value in overrides.items()}


class Release:
    def __init__(self, files):
        self.resources = [
            r for path, text in files.items() if path.endswith(".yaml") for r in load_yaml(text)
        ]

    def all(self, kind, component=None):
        return [
            resource
            for resource in self.resources
            if resource["kind"] == kind
            and component in (None, resource["metadata"]["labels"]["app.kubernetes.io/component"])
        ]

    def one(self, kind, component=None):
        (resource,) = self.all(kind, component)
        return resource

    def pods(self):
        """The pod templates, by component."""
        templates = [r["spec"]["template"] for r in self.all("Deployment") + self.all("Job")]
        return {pod["metadata"]["labels"]["app.kubernetes.io/component"]: pod for pod in templates}

    def container(self, component):
        (container,) = self.pods()[component]["spec"]["containers"]
        return container

    def variables(self):
        return self.one("ConfigMap", "worker")["data"]


class Helm:
    def __init__(self):
        command = [tool("python", from_path=False), "-I", Path(__file__).with_name("helm_server.py")]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def lint(self, profile):
        return self._ask("lint", profile_values(profile))

    def render(self, profile="default", *, name="drift", namespace="ml", **overrides):
        values = merged(profile_values(profile), overrides)
        return Release(self._ask("render", values, name=name, namespace=namespace))

    def _ask(self, action, values, **options):
        request = {"chart": str(CHART), "action": action, "values": json.dumps(values), "options": options}
        print(json.dumps(request), file=self.process.stdin, flush=True)
        reply = json.loads(self.process.stdout.readline())
        if "error" in reply:
            raise RenderError(reply["error"])
        return reply["result"]
