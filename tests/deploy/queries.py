"""The PromQL that a release holds."""

import json
import re


def rules(release):
    return release.one("PrometheusRule")["spec"]


def dashboard(release):
    (text,) = release.one("ConfigMap", "dashboard")["data"].values()
    return json.loads(text)


def dashboard_queries(release):
    return [target["expr"] for panel in dashboard(release)["panels"] for target in panel["targets"]]


def all_queries(release):
    return [
        rule["expr"] for group in rules(release)["groups"] for rule in group["rules"]
    ] + dashboard_queries(release)


def metrics_named(query):
    """Every name that is not a function, an operator or a label."""
    bare = re.sub(r"\{.*?\}|\[.*?\]|\bby \(.*?\)", "", query)
    return set(re.findall(r"\b[a-zA-Z_]\w*\b(?!\s*\()", bare))


def labels_grouped_by(query):
    return {label for group in re.findall(r"\bby \((.*?)\)", query) for label in group.split(", ")}
