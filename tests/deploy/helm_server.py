"""Runs in the tools' own Python, which has Helm. Answers each JSON line on standard input with another."""

import json
import sys


def answer(helm, chart, action, values, options):
    # Helm parses the YAML itself, since that is where numbers become floats.
    values = helm.values_from_yaml(values)
    if action == "lint":
        return helm.lint(chart, values, strict=True)
    with helm.Chart.load(chart) as loaded:
        return loaded.render(values, **options)


def main():
    import helm_python as helm

    for line in sys.stdin:
        try:
            reply = {"result": answer(helm, **json.loads(line))}
        except helm.HelmError as error:
            reply = {"error": str(error)}
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
