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

from etamu_tf import _files as files

__all__ = ["COLORS", "measured", "new_figure", "save", "theory"]

#: Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def new_figure(rows: int = 1, columns: int = 1, *, title: str = "") -> tuple[Figure, list[Axes]]:
    """Make an empty figure in the project's style.

    Args:
        rows: The number of rows of panels.
        columns: The number of columns of panels.
        title: Text above the panels. It is shown as it is, never as mathtext.

    Returns:
        The Matplotlib `Figure`, and a list of its panels, row by row.

    Raises:
        ValueError: If `rows` or `columns` is not a positive integer.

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
    """Draw a theoretical curve as a line.

    Args:
        panel: The Matplotlib `Axes` to draw on.
        x: Real values [n].
        y: Real values [n].
        **style: Keywords for Matplotlib's `Axes.plot`.

    Raises:
        ValueError: If the lengths differ.

    >>> _, (panel,) = new_figure()
    >>> theory(panel, [0, 1], [1, 2], label="Theory")
    """
    panel.plot(x, y, **{"color": COLORS[0], "linewidth": 1.6, **style})


def measured(panel: Axes, x: Any, y: Any, low: Any = None, high: Any = None, **style: Any) -> None:
    """Draw measured or simulated points as marks.

    Args:
        panel: The Matplotlib `Axes` to draw on.
        x: Real values [n].
        y: Real values [n].
        low: The lower ends [n] of error bars, in the unit of `y`.
        high: Their upper ends [n]. Bars are drawn if both are given.
        **style: Keywords for Matplotlib's `Axes.errorbar`.

    Raises:
        ValueError: If the lengths differ.

    >>> _, (panel,) = new_figure()
    >>> measured(panel, [0, 1], [1, 2], low=[0.9, 1.8], high=[1.1, 2.2], label="Simulated")
    """
    bars = None
    if low is not None and high is not None:
        bars = np.maximum([np.subtract(y, low), np.subtract(high, y)], 0)
    marks = {"color": COLORS[1], "marker": "o", "markersize": 4.5, "linestyle": "none"}
    panel.errorbar(x, y, bars, **{**marks, "elinewidth": 1, "capsize": 2, **style})


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure, replacing any old file in one step.

    Args:
        figure: A Matplotlib `Figure`.
        path: The file. Its suffix sets the format, which is PNG if it has none.

    Raises:
        ValueError: If Matplotlib has no format for the suffix.
        OSError: If the file cannot be written.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(new_figure()[0], f"{folder}/empty.png")
    """
    content = io.BytesIO()
    figure.savefig(content, format=Path(path).suffix[1:] or "png")
    files.write_bytes(path, content.getvalue())
