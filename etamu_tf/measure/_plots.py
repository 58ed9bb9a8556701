"""A fit drawn against the measurement, and the fits of several links side by side."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etamu_tf import plot
from etamu_tf._family import DEFINITIONS, PARAMETERS, declared, unshadowed
from etamu_tf._fitting import doppler_shift, shadowing
from etamu_tf._fitting.models import FITTED_PARAMETERS, MODELS
from etamu_tf._fitting.sample import normalised
from etamu_tf._tensors import TensorLike
from etamu_tf.measure._crossings import crossing_statistics
from etamu_tf.measure._fit import amplitudes
from etamu_tf.measure._fit_result import FitResult

_PLOTTED_LEVELS = 24

_LABELS = {name: parameter.symbol for name, parameter in PARAMETERS.items()}
_LABELS |= {"omega": "Ω (dB)", "max_doppler": "Maximum Doppler shift (Hz)"}
_INCHES_PER_LINK = 0.22


def plot_fit(envelope: TensorLike, result: FitResult, *, title: str = "") -> Figure:
    """Draw the measured PDF, CDF, LCR and AFD against the fit, over the level in dB re the rms.

    Args:
        envelope: What was given to `fit`, [..., time]. Shadowing is removed as it was there.
        result: What `fit` returned. Without a Doppler shift, only PDF and CDF are drawn.
        title: Text for the figure's first line.

    Returns:
        A Matplotlib `Figure` with two or four panels.

    Raises:
        ValueError: If `fit` would refuse the envelope.

    >>> from etamu_tf import fit
    >>> envelope = np.random.default_rng(0).rayleigh(size=2000)
    >>> len(plot_fit(envelope, fit(envelope)).axes)
    2
    """
    rate, doppler = result.sampling_frequency, result.max_doppler
    rows, power, _ = normalised(amplitudes(envelope), result.pooled)
    rows = shadowing.removed(rows, rate, result.shadowing_window)
    decibels = 20 * np.log10(rows[rows > 0])
    edges = _edges(decibels)
    measured = crossing_statistics(
        np.ma.masked_invalid(rows), 10 ** (edges / 20), rate or 1.0, confidence=result.confidence
    )
    values = {name: value.numpy() for name, value in measured._asdict().items()}

    if result.pooled:
        # The counter's intervals hold only for independent rows.
        values |= {
            name + end: values[name] for name in ("cdf", "lcr", "afd") for end in ("_low", "_high")
        }

    fading = unshadowed(result.family).replace(omega=result.omega / power)
    shape = [x for x in declared(fading) if x.name in result.parameters and x.name != "omega"]
    fitted = ", ".join(f"{x.symbol} = {result.parameters[x.name]:.3g}" for x in shape)
    fitted += f", maximum Doppler shift {doppler:.3g} Hz" if doppler else ""
    fitted += f", after removing {result.sigma_db:.1f} dB of shadowing" if result.sigma_db else ""
    figure, panels = plot.new_figure(2 if doppler else 1, 2, title=f"{title}\n{fitted}".strip())
    x = np.linspace(edges[0], edges[-1], doppler_shift.GRID)
    r = 10 ** (x / 20)
    pdf, cdf, lcr = doppler_shift.curves(r, fading)

    per_db = r * np.log(10) / 20
    plot.theory(panels[0], x, pdf * per_db, label=f"{DEFINITIONS[fading.name].title} fit")
    rivals = {name: x.plotted_log_pdf for name, x in MODELS.items() if x.plotted_log_pdf}
    for name, color in zip(rivals, plot.COLORS[2:], strict=False):
        if name in result.models:
            rival = np.exp(rivals[name](r, *result.models[name].parameters.values()))
            style = {"color": color, "linestyle": "--", "linewidth": 1.0}
            plot.theory(panels[0], x, rival * per_db, label=DEFINITIONS[name].title, **style)
    density = np.diff(values["cdf"]) / np.diff(edges)
    plot.measured(panels[0], (edges[1:] + edges[:-1]) / 2, density, label="Measured")
    panels[0].set_ylabel("PDF (per dB)")
    panels[0].legend(frameon=False)

    curves = [("cdf", "CDF", cdf)]
    if doppler:
        with np.errstate(divide="ignore", invalid="ignore"):
            afd = cdf / (doppler * lcr)
        curves += [("lcr", "Level crossing rate (1/s)", doppler * lcr)]
        curves += [("afd", "Average fade duration (s)", afd)]
    for panel, (name, label, curve) in zip(panels[1:], curves, strict=True):
        plot.theory(panel, x, curve)
        _marks(panel, edges, values, name)
        panel.set_ylabel(label)
    for panel in panels:
        panel.set_xlabel("Level relative to the rms (dB)")
    return figure


def _edges(decibels: np.ndarray) -> np.ndarray:
    """Levels across the data, each between two recorded values, so quantisation leaves no comb."""
    low, high = np.quantile(decibels, [2e-4, 1 - 2e-4])
    targets = np.linspace(low, high, _PLOTTED_LEVELS)
    values = np.unique(decibels)
    between = (values[1:] + values[:-1]) / 2
    if between.size < 2:
        return values.mean() + (np.ptp(values) + 1) * np.array([-1.0, 0.0, 1.0])
    nearest = np.unique(np.minimum(np.searchsorted(between, targets), between.size - 1))
    return between[nearest] if nearest.size > 1 else between[[0, -1]]


def _marks(panel: Axes, x: np.ndarray, values: dict[str, np.ndarray], name: str) -> None:
    """Points with their intervals on a logarithmic axis; hollow where the count is unreliable."""
    y, low, high = (values[name + end] for end in ("", "_low", "_high"))
    shown = np.isfinite(y) & (y > 0)
    solid = shown & (values["reliable"] | (name == "cdf"))
    bounded = np.where(np.isfinite(high), high, np.nan)
    plot.measured(panel, x[solid], y[solid], low[solid], bounded[solid])
    hollow = shown & ~solid
    if hollow.any():
        label = "Few crossings, or short fades"
        plot.measured(panel, x[hollow], y[hollow], markerfacecolor="none", label=label)
        panel.legend(frameon=False, loc="lower center" if name == "lcr" else "upper left")
    panel.set_yscale("log")
    if shown.any():
        panel.set_ylim(y[shown].min() / 5, y[shown].max() * 2.5)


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
