"""How figures look and are saved. Nothing here needs a display."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dnls_mpi.storage.files import writing

# Okabe and Ito's colours, which stay apart for colour-blind readers; the markers do so in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv"
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "axes.grid": True,
    "grid.color": "0.9",
    "axes.axisbelow": True,
    "pdf.fonttype": 42,  # Journals ask for embedded TrueType.
    "savefig.dpi": 200,
    "text.usetex": False,
}
_SYMBOLS = {"tau": "τ", "lam": "λ", "points": "N", "length": "L"}


def save(draw: Callable[[], Figure], stem: Path) -> None:
    """Draw a figure in the package's style, and save it as PNG and PDF."""
    with matplotlib.rc_context(_STYLE):
        figure = draw()
        for suffix in (".png", ".pdf"):
            with writing(path := stem.with_name(stem.name + suffix)):
                figure.savefig(path, bbox_inches="tight")


def panels(count: int, *, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(1 + 3.3 * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def line_styles() -> Iterator[dict[str, Any]]:
    for colour, marker in zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS)):
        yield {"color": colour, "marker": marker}


def label(parameters: Mapping[str, Any]) -> str:
    """Parameters as a legend entry, with users' text kept from being read as mathematics."""
    parts: list[str] = []
    for name, value in parameters.items():
        short = name.rpartition(".")[2].lstrip("_")
        if short in ("method", "kind"):
            parts.insert(0, value)
        elif short == "tau" and math.log2(value).is_integer():
            parts.append(f"τ = $2^{{{math.log2(value):.0f}}}$")
        else:
            text = f"{value:.4g}" if isinstance(value, float) else " ".join(str(value).split())
            text = text if len(text) <= 30 else text[:29] + "…"
            parts.append(f"{_SYMBOLS.get(short, short)} = {text}".replace("$", r"\$"))
    return ", ".join(parts)
