"""Writes the verdicts, tables and figures to one folder."""

from pathlib import Path

from benchmarks.paper import tables
from benchmarks.paper.claims import claims
from benchmarks.paper.experiment import Results
from benchmarks.paper.figures import draw_delay_against_error, draw_heat_maps

_VERDICTS = {True: "held", False: "**failed**", None: "not tested"}


def write_report(real: Results, gaussian: Results, folder: Path) -> str:
    """Writes results.md and its two figures, and returns the text."""
    draw_delay_against_error(real, folder / "paper-delays.png")
    draw_heat_maps(gaussian, folder / "paper-gaussians.png")
    verdicts = [[claim.text, _VERDICTS[claim.held], claim.evidence] for claim in claims(real, gaussian)]
    sections = {
        "Claims": tables.table(["Claim", "Verdict", "Measured"], verdicts),
        f"Empirical ARL0, {real.stationary.runs} streams a concept": tables.arl0_table(real, gaussian),
        "The baselines without calibration": tables.uncalibrated_table(real),
        f"Delay, {real.drifted.runs} streams a change": tables.delay_table(real),
        "Alarms that name a drifted class": tables.naming_table(real),
        "Delay against the change in error rate": "![Delay against error rate](paper-delays.png)",
        "Two Gaussians": f"![Delay by shift](paper-gaussians.png)\n\n{tables.direction_table(gaussian)}",
    }
    text = "# The paper's experiments\n\nEach ± is one standard error.\n"
    text += "".join(f"\n## {title}\n\n{body}\n" for title, body in sections.items())
    (folder / "results.md").write_text(text, encoding="utf-8")
    return text
