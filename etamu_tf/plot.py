"""The style that every figure shares: theory is a line, and simulated or measured data are marks.

Figures are plain Matplotlib `Figure` objects. Nothing here uses pyplot or changes global settings.
"""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etamu_tf._core import files

__all__ = ["COLORS", "measured", "new_figure", "save", "theory"]

#: Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def new_figure(rows: int = 1, columns: int = 1, *, title: str = "") -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. `title` is shown as it is, never as mathtext.

    >>> figure, panels = new_figure(1, 2, title="trace_$1.csv")
    >>> len(panels)
    2
    """
    figure = Figure(figsize=(1.4 + 3.9 * columns, 0.7 + 3.5 * rows), dpi=130, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.set_prop_cycle(color=COLORS)
        panel.grid(color="0.9")
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    if title:
        figure.suptitle(title, parse_math=False, wrap="$" not in title)
    return figure, panels


def theory(panel: Axes, x: Any, y: Any, **style: Any) -> None:
    """Draw a curve through `x` [n] and `y` [n]. `style` goes to `Axes.plot`.

    >>> _, (panel,) = new_figure()
    >>> theory(panel, [0, 1], [1, 2], label="Theory")
    """
    panel.plot(x, y, **{"color": COLORS[0], "linewidth": 1.6, **style})


def measured(panel: Axes, x: Any, y: Any, low: Any = None, high: Any = None, **style: Any) -> None:
    """Mark the points `x` [n], `y` [n], with bars from `low` [n] to `high` [n] if both are given.

    `style` goes to `Axes.errorbar`.

    >>> _, (panel,) = new_figure()
    >>> measured(panel, [0, 1], [1, 2], low=[0.9, 1.8], high=[1.1, 2.2], label="Simulated")
    """
    bars = None
    if low is not None and high is not None:
        bars = np.maximum([np.subtract(y, low), np.subtract(high, y)], 0)
    marks = {"color": COLORS[1], "marker": "o", "markersize": 4.5, "linestyle": "none"}
    panel.errorbar(x, y, bars, **{**marks, "elinewidth": 1, "capsize": 2, **style})


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write `figure` in the format of the suffix of `path`, replacing any old file in one step.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(new_figure()[0], f"{folder}/empty.png")
    """
    content = io.BytesIO()
    figure.savefig(content, format=Path(path).suffix[1:] or "png")
    files.write_bytes(path, content.getvalue())
