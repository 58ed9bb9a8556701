"""Fits as text and as columns."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from etamu_tf import _checks as checks

if TYPE_CHECKING:
    from etamu_tf.measure import FitResult, Trace

_UNITS = {"max_doppler": "Hz", "shadowing_time": "s"}


def of_one(trace: "Trace", result: "FitResult") -> str:
    rate = "" if trace.sampling_frequency is None else f" at {trace.sampling_frequency:.6g} Hz"
    unit = f"a loss in {trace.unit}" if trace.loss else trace.unit
    names = _names([result])
    width = max(13, *(len(name) + 2 for name in names))
    title = "" if result.family_name == "eta-mu" else result.family_name
    lines = [
        f"Column {trace.column!r}, read as {unit}: {result.num_samples:,} samples{rate}, "
        f"worth about {result.independent_samples:,.0f} independent ones.",
        "",
        f"{title:<{width}}{'estimate':<12}{result.confidence:.0%} interval",
    ]
    power = f"{10 * math.log10(result.omega):.2f}"
    units = {"omega": f"mW ({power} dBm)" if trace.unit == "dbm" else f"({power} dB)"}
    for name in names:
        if name in result.intervals:
            low, high = result.intervals[name]
            interval = f"{low:.4g} to {high:.4g} {(_UNITS | units).get(name, '')}"
            lines.append(f"{name:<{width}}{getattr(result, name):<12.4g}{interval}")
        else:
            advice = "" if rate else "give --sampling-frequency, if the rows are times"
            lines.append(f"{name:<{width}}unknown     {advice}")
    lines.append(f"{'CDF error':<{width}}{result.cdf_error:<12.3f}at most, from the measured CDF")
    lines += ["", f"{'model':<13}{'shape':<28}{'deviance':<10}against {result.family_name}"]
    for name, model in result.models.items():
        shape = ", ".join(f"{key} = {value:.3g}" for key, value in model.parameters.items())
        deviance = round(model.deviance, 1) + 0.0
        lines.append(f"{checks.MODEL_NAMES[name]:<13}{shape:<27} {deviance:<9.1f} {model.verdict}")
    return "\n".join(line.rstrip() for line in [*lines, "", *result.notes]).rstrip()


def of_links(results: dict[str, "FitResult"]) -> str:
    names, families = _names(results.values()), _families(results)
    units = _UNITS | {"omega": "dB"}
    titles = [f"{name} ({units[name]})" if name in units else name for name in names]
    rows = [["link", "samples", *families, *titles, "CDF error", "as good or better"]]
    for link, result in results.items():
        cells = [link if link.isprintable() and link else repr(link), f"{result.num_samples:,}"]
        cells += [result.family_name] if families else []
        for name in names:
            if name not in result.intervals:
                cells.append("unknown" if name == "max_doppler" else "")
                continue
            values = [getattr(result, name), *result.intervals[name]]
            texts = [f"{10 * math.log10(x):.1f}" if name == "omega" else f"{x:.3g}" for x in values]
            cells.append("{} ({} to {})".format(*texts))
        fitting = [checks.MODEL_NAMES[n] for n, m in result.models.items() if m.verdict != "worse"]
        rows.append([*cells, f"{result.cdf_error:.3f}", ", ".join(fitting)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += ["", "In brackets are 95% intervals."]
    if short := [repr(link) for link, result in results.items() if result.adequate is None]:
        model = "the family" if families else "eta-mu"
        lines.append(f"Too short to tell whether {model} describes them: {', '.join(short)}.")
    return "\n".join(lines)


def columns(results: dict[str, "FitResult"]) -> dict[str, list[Any]]:
    fits = results.values()
    table: dict[str, list[Any]] = {"link": list(results), **_families(results)}
    table |= {name: [getattr(r, name) for r in fits] for name in ("num_samples", "ambiguous")}
    for name in _names(fits):
        table[name] = [getattr(result, name) for result in fits]
        for end, suffix in enumerate(("_low", "_high")):
            table[name + suffix] = [r.intervals.get(name, (None, None))[end] for r in fits]
    return table


def _names(fits: Iterable["FitResult"]) -> list[str]:
    """The parameters that any of the fits has, and the Doppler shift in any case."""
    known = {"max_doppler"}.union(*(result.intervals for result in fits))
    return [name for name in checks.FITTED_PARAMETERS if name in known]


def _families(results: dict[str, "FitResult"]) -> dict[str, list[str]]:
    """The column of families, unless all are the default."""
    names = [result.family_name for result in results.values()]
    return {} if set(names) == {"eta-mu"} else {"family": names}
