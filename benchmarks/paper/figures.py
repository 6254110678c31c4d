"""Draws the paper's two figures from our results."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from PIL import Image

from benchmarks.paper.experiment import Results
from benchmarks.paper.gaussians import DELTA, GRID_X, GRID_Y, error_change, on_grid
from benchmarks.paper.protocol import ARL0
from cdm.arrays import Floats
from worker.terminal import printable

_COLOURS = {"ECDD": "#d55e00", "CDM": "#0072b2", "combined": "#009e73", "ranks": "#cc79a7"}


def draw_delay_against_error(real: Results, path: Path) -> None:
    count = len(real.concepts)
    rows = math.ceil(count / 3)
    figure = Figure(figsize=(10, 0.8 + 2.6 * rows), layout="constrained")
    panels = figure.subplots(rows, min(count, 3), sharey=True, squeeze=False).ravel()
    rises = real.drifted.error_change()[0]
    delays = {method: real.drifted.mean_time(method)[0] for method in _COLOURS}
    for c, (name, panel) in enumerate(zip(real.concepts, panels, strict=False)):
        for method, colour in _COLOURS.items():
            panel.scatter(rises[c], delays[method][c], s=10, color=colour, alpha=0.5, linewidths=0)
            panel.plot(*_smoothed(rises[c], delays[method][c]), color=colour, label=method)
        panel.axhline(ARL0, color="grey", linestyle=":", label="ARL0")
        panel.axvline(0, color="grey", linewidth=0.5)
        panel.set_yscale("log")
        panel.yaxis.set_major_formatter(ScalarFormatter())
        panel.set_title(f"From concept {printable(name)}", fontsize=10, parse_math=False)
    for panel in panels[count:]:
        panel.remove()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    figure.supxlabel("Change in the classifier's error rate, p₁ − p₀", fontsize=10)
    figure.supylabel("Mean delay, samples", fontsize=10)
    _save(figure, path)


def _smoothed(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Smooths `y` with a Gaussian kernel. It averages the logarithms, to match the log axis."""
    grid = np.linspace(x.min(), x.max(), 100)
    weights = np.exp(-0.5 * ((grid[:, None] - x) / max(np.ptp(x) / 12, 1e-9)) ** 2)
    return grid, np.exp(weights @ np.log(np.maximum(y, 1)) / weights.sum(axis=1))


def draw_heat_maps(gaussian: Results, path: Path) -> None:
    delays = {method: on_grid(gaussian.drifted.mean_time(method)[0, 0]) for method in _COLOURS}
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    panels = figure.subplots(1, len(delays) + 1, sharey=True)
    x, y = np.meshgrid(np.linspace(GRID_X[0], GRID_X[-1], 81), np.linspace(GRID_Y[0], GRID_Y[-1], 81))
    scale = LogNorm(10, 1000, clip=True)
    for panel, (method, delay) in zip(panels, delays.items(), strict=False):
        lines = "p₁ − p₀" if method == "ECDD" else "shift size"
        shades = _heat_map(panel, delay, scale, "viridis", f"{method} (lines: {lines})")
        values, levels = (
            (error_change(x), [0, 0.05, 0.15]) if method == "ECDD" else (np.hypot(x, y), [0.5, 1, 1.5])
        )
        panel.clabel(panel.contour(DELTA + x, y, values, levels, colors="white", linewidths=0.8), fontsize=8)
    bar: dict[str, Any] = {"location": "bottom", "format": "%g"}
    figure.colorbar(shades, ax=panels[:-1], label="Mean delay, samples", extend="both", aspect=60, **bar)
    lead = delays["ECDD"] - delays["CDM"]
    shades = _heat_map(panels[-1], lead, SymLogNorm(10, vmin=-1000, vmax=1000), "RdBu", "ECDD − CDM")
    figure.colorbar(
        shades, ax=panels[-1], label="Blue: CDM is faster", ticks=[-1000, -30, 0, 30, 1000], **bar
    )
    panels[0].set_ylabel("New mean, y")
    _save(figure, path)


def _heat_map(panel: Axes, values: Floats, scale: Normalize, colours: str, title: str) -> ScalarMappable:
    shades = panel.pcolormesh(DELTA + GRID_X, GRID_Y, values, norm=scale, cmap=colours)
    panel.plot(DELTA, 0, "o", color="white", markeredgecolor="black")
    panel.set(aspect="equal", xlabel="New mean, x")
    panel.set_title(title, fontsize=10)
    return shades


def _save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=90)
    # A palette makes the file a third of the size, which matters because the docs include it.
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(path, optimize=True)
