"""Several link simulations in one figure."""

import itertools
import os
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from etamu_tf import _files as files, plot
from etamu_tf._link.report import LABELS, draw_curve
from etamu_tf._link.results import LinkResult, description, load_results
from etamu_tf._link.settings import Settings

_MARKERS = "os^Dv"
# What each panel shows, and over which field.
_PANELS = {"ber": "ebno_db", "bler": "ebno_db", "lcr": "level_db", "afd": "level_db"}


def plot_results(
    results: Iterable[LinkResult | files.PathLike],
    *,
    labels: Iterable[str] | None = None,
    title: str | None = None,
) -> Figure:
    """Draw several link simulations in one figure, as marks on the lines of their theory.

    It has panels for the BER, the LCR and the AFD, and for the BLER if any link is coded. Points
    with no errors or no crossings are left out. Hollow marks are not `reliable`.

    Args:
        results: One or more `LinkResult`s, or the folders of `etamu link`.
        labels: A text for each in the legend. By default the settings in which they differ.
        title: Text above the panels. By default the settings that they share.

    Returns:
        A Matplotlib `Figure`. `etamu_tf.plot.save` writes it as PNG, PDF or SVG.

    Raises:
        ValueError: If there is no result, the labels are too few or too many, or a file is damaged.
        OSError: If a folder cannot be read.

    >>> from etamu_tf.sionna import simulate_link
    >>> results = [simulate_link(0.5, mu, num_batches=1, batch_size=4) for mu in (0.5, 1)]
    >>> [text.get_text() for text in plot_results(results).legends[0].get_texts()]
    ['μ = 0.5', 'μ = 1']
    """
    given = [results] if isinstance(results, LinkResult | str | os.PathLike) else list(results)
    if not given:
        raise ValueError("results must hold at least one result or folder; got none")
    loaded = [x if isinstance(x, LinkResult) else load_results(x) for x in given]
    shared, own = _texts(loaded, given)
    own = own if labels is None else [labels] if isinstance(labels, str) else list(labels)
    if len(own) != len(given):
        raise ValueError(f"labels must have one text per result, {len(given)}; got {len(own)}")

    # Only now, so that bad input is refused without waiting for TensorFlow.
    from etamu_tf._link.theory import predict

    is_coded = any(x.settings["coderate"] is not None for x in loaded)
    names = [name for name in _PANELS if name != "bler" or is_coded]
    title = textwrap.fill(shared, 90 if is_coded else 130) if title is None else title
    figure, panels = plot.new_figure(*((2, 2) if is_coded else (1, 3)), title=title)
    styles = zip(loaded, itertools.cycle(plot.COLORS), itertools.cycle(_MARKERS))
    handles = []
    for result, color, marker in styles:
        theory = predict(Settings(**result.settings))
        for panel, name in zip(panels, names, strict=True):
            _draw(panel, name, result, theory, {"color": color, "marker": marker})
        handles.append(Line2D([], [], color=color, marker=marker, markersize=4.5))
    for panel, name in zip(panels, names, strict=True):
        panel.set(xlabel=LABELS[_PANELS[name]], ylabel=LABELS[name])
        if marks := [x for result in loaded for x in getattr(result, name) if x > 0]:
            panel.set(yscale="log", ylim=(min(marks) / 4, max(marks) * 2.5))
    if any(own):
        columns = max(1, min(len(own), 110 // (max(map(len, own)) + 8)))
        legend = figure.legend(handles, own, loc="outside lower center", ncols=columns)
        legend.set_frame_on(False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def _draw(panel: Any, name: str, result: LinkResult, theory: Any, style: dict[str, str]) -> None:
    axis = _PANELS[name]
    if hasattr(theory, name):
        draw_curve(panel, getattr(theory, axis), getattr(theory, name), color=style["color"])
    columns = [getattr(result, x) for x in (axis, name, f"{name}_low", f"{name}_high")]
    seen = columns[1] > 0
    solid = seen & (result.reliable if axis == "level_db" else True)
    plot.measured(panel, *(x[solid] for x in columns), **style)
    plot.measured(panel, *(x[seen & ~solid] for x in columns), markerfacecolor="white", **style)


def _texts(results: list[LinkResult], given: list[Any]) -> tuple[str, list[str]]:
    """What all links share, and for each what sets it apart."""
    parts = [[x for line in description(r.settings) for x in line] for r in results]
    shared = [x for x in parts[0] if all(x in others for others in parts)]
    own = [[x for x in mine if x not in shared] for mine in parts]
    # A link with no text of its own is named by its other settings, or else by its folder.
    for index in [i for i, mine in enumerate(own) if own.count(mine) > 1 or any(own) and not mine]:
        settings = results[index].settings
        alike = [r.settings for r, x in zip(results, parts, strict=True) if x == parts[index]]
        names = [n for n, value in settings.items() if any(x.get(n) != value for x in alike)]
        more = [f"{n} = {settings[n]}" for n in names if np.ndim(settings[n]) == 0]
        name = f"link {index + 1}" if given[index] is results[index] else Path(given[index]).name
        own[index] = own[index] + (more or [name])
    return ", ".join(shared), [", ".join(x) for x in own]
