"""The fits of several links, side by side."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from etamu_tf import plot
from etamu_tf._checks import FITTED_PARAMETERS
from etamu_tf._family import PARAMETERS
from etamu_tf.measure._fitting._result import FitResult

_LABELS = {name: parameter.symbol for name, parameter in PARAMETERS.items()}
_LABELS |= {"omega": "Ω (dB)", "max_doppler": "Maximum Doppler shift (Hz)"}
_INCHES_PER_LINK = 0.22


def plot_fits(results: Mapping[str, FitResult], *, title: str = "") -> Figure:
    """Draw each link's parameters with their intervals, one link to a line.

    Args:
        results: What `fit` returned, by the link's name. Names are shown as they are.
        title: Text for the figure's first line.

    Returns:
        A Matplotlib `Figure` with a panel for each parameter.

    Raises:
        ValueError: If `results` is empty.

    >>> from etamu_tf import fit
    >>> rows = np.random.default_rng(0).rayleigh(size=(2, 2000))
    >>> len(plot_fits({"A": fit(rows[0]), "B": fit(rows[1])}).axes)
    3
    """
    if not results:
        raise ValueError("results must hold at least one fit; got none")
    shown = [
        name for name in FITTED_PARAMETERS if any(name in r.intervals for r in results.values())
    ]
    figure, panels = plot.new_figure(1, len(shown), title=title)
    figure.set_size_inches(1.5 + 2.8 * len(shown), 2 + _INCHES_PER_LINK * len(results))
    for panel, name in zip(panels, shown, strict=True):
        known = {i: r for i, r in enumerate(results.values()) if name in r.intervals}
        points = np.array([(getattr(r, name), *r.intervals[name]) for r in known.values()]).T
        value, low, high = 10 * np.log10(points) if name == "omega" else points
        plot.measured(panel, value, list(known), xerr=np.maximum([value - low, high - value], 0))
        panel.set(xlabel=_LABELS[name], ylim=(len(results) - 0.5, -0.5))
        names = [str(link)[:40] if panel is panels[0] else "" for link in results]
        panel.set_yticks(range(len(results)), names, parse_math=False)
    return figure
