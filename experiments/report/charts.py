"""Charts as inline SVG, small enough for a phone. Their text and colours follow the page's."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

Series = Mapping[str, Sequence[float | None]]

_INK, _GRID = "#010101", "#020202"
# Okabe and Ito's, which stay apart for colour-blind readers.
_COLOURS = ("#2b83c6", "#e08a00", "#009e73", "#cc79a7")
_MARKERS = "os^D"
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,  # Otherwise every label is measured, to place a title that is not there.
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": _GRID,
    "legend.frameon": False,
    **dict.fromkeys(["text.color", "axes.labelcolor", "axes.edgecolor"], _INK),
    **dict.fromkeys(["xtick.color", "ytick.color"], _INK),
}


def lines(
    ticks: Sequence[str], series: Series, x: str, y: str, places: Sequence[float] | None = None
) -> Markup:
    """A line for each of `series`, over `ticks`, which are evenly spaced or at `places`."""
    places = range(len(ticks)) if places is None else places
    with _chart(ticks, places, x, y) as (axes, svg):
        for (name, values), colour, marker in zip(series.items(), _COLOURS, _MARKERS, strict=False):
            heights = np.array(values, float)
            axes.plot(places, heights, label=name, color=colour, marker=marker, markersize=4)
    return svg[0]


def bands(series: Mapping[str, Sequence[Any]], x: str, y: str, is_percent: bool = False) -> Markup:
    """A line and its intervals for each series of points, over percentages or a log axis."""
    ticks = (
        np.arange(0, 101, 20)
        if is_percent
        else np.unique([p.at for own in series.values() for p in own])
    )
    place: Any = np.asarray if is_percent else np.log
    with _chart([f"{tick:,g}" for tick in ticks], place(ticks).tolist(), x, y) as (axes, svg):
        for (name, points), colour, marker in zip(series.items(), _COLOURS, _MARKERS, strict=False):
            at, score, low, high = np.array([(p.at, p.score, p.low, p.high) for p in points]).T
            axes.fill_between(place(at), low, high, color=colour, alpha=0.14, linewidth=0)
            axes.plot(place(at), score, label=name, color=colour, marker=marker, markersize=4)
    return svg[0]


def bars(ticks: Sequence[str], series: Series, x: str, y: str) -> Markup:
    width = 0.8 / len(series)
    with _chart(ticks, range(len(ticks)), x, y) as (axes, svg):
        for number, (name, values) in enumerate(series.items()):
            places = np.arange(len(ticks)) + (number - (len(series) - 1) / 2) * width
            axes.bar(places, np.array(values, float), width, label=name, color=_COLOURS[number])
    return svg[0]


class Point(NamedTuple):
    name: str
    x: float
    y: float
    low: float
    high: float


def intervals(points: Sequence[Point], x: str, y: str) -> Markup:
    """Named points, each with a bar from its `low` to its `high`, over an axis from 0."""
    names, xs, ys, lows, highs = zip(*points, strict=True)
    places = list(MaxNLocator(5).tick_values(0, max(xs) or 1))
    with _chart([f"{place:,g}" for place in places], places, x, y) as (axes, svg):
        axes.vlines(xs, lows, highs, color=_COLOURS[0], alpha=0.45, label="95% interval")
        axes.plot(xs, ys, color=_COLOURS[0], marker="o", markersize=4, label="against the baseline")
        axes.set_xlim(right=1.2 * places[-1])
        for number, (name, *place) in enumerate(zip(names, xs, ys, strict=True)):
            # Neighbours can be close, so their names take turns above and below the line.
            axes.annotate(name, place, (4, 7 if number % 2 else -13), textcoords="offset points")
    return svg[0]


@contextmanager
def _chart(
    ticks: Sequence[str], places: Sequence[float], x: str, y: str
) -> Iterator[tuple[Any, list[Markup]]]:
    svg: list[Markup] = []
    with mpl.rc_context():
        mpl.rcdefaults()  # A notebook's or a user's style must not reach the page.
        mpl.rcParams.update(_STYLE | {"svg.hashsalt": f"{x}{y}"})
        figure = Figure(figsize=(4.4, 3))
        axes = figure.add_subplot()
        yield axes, svg
        is_crowded = len(ticks) * (longest := max(map(len, ticks))) > 40
        slanted: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(places, ticks, **(slanted if is_crowded else {}))
        figure.supxlabel(x, x=0.56, y=0.015, size="medium")
        figure.supylabel(y, x=0.01, size="medium")
        axes.ticklabel_format(axis="y", useOffset=False)
        names = axes.get_legend_handles_labels()[1]
        columns = 2 if sum(map(len, names)) > 40 else 4
        figure.legend(loc="upper center", ncols=columns, columnspacing=1, handlelength=1.4)
        # A layout engine would measure every label, which takes as long as drawing them.
        digits = max(len(f"{tick:g}") for tick in axes.get_yticks().round(9))
        below, above = 0.16 + is_crowded * 0.013 * longest, 0.12 + 0.07 * (len(names) > columns)
        figure.subplots_adjust(0.1 + 0.019 * digits, below, 0.97, 1 - above)
        out = io.StringIO()
        about = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(out, format="svg", transparent=True, metadata=about)
    text = out.getvalue()
    text = text[text.index("<svg") :].replace(_INK, "currentColor").replace(_GRID, "var(--line)")
    # Several charts share the page, and none may name another host.
    text = re.sub(r'<g id="[^"]*"', "<g", text)
    box = re.findall(r'viewBox="([^"]*)"', text)[0]
    start = Markup('<svg role="img" aria-label="{} by {}" viewBox="{}">').format(y, x, box)
    svg.append(start + Markup(text[text.index(">") + 1 :]))
