"""Fits as text and as columns."""

import math
from typing import TYPE_CHECKING, Any

from etamu_tf._core import checks

if TYPE_CHECKING:
    from etamu_tf.measure import FitResult, Trace

_PARAMETERS = ("eta", "mu", "omega", "max_doppler")


def of_one(trace: "Trace", result: "FitResult") -> str:
    rate = "" if trace.sampling_frequency is None else f" at {trace.sampling_frequency:.6g} Hz"
    unit = f"a loss in {trace.unit}" if trace.loss else trace.unit
    lines = [
        f"Column {trace.column!r}, read as {unit}: {result.num_samples:,} samples{rate}, "
        f"worth about {result.independent_samples:,.0f} independent ones.",
        "",
        f"{'':<13}{'estimate':<12}{result.confidence:.0%} interval",
    ]
    power = f"{10 * math.log10(result.omega):.2f}"
    units = {"omega": f"mW ({power} dBm)" if trace.unit == "dbm" else f"({power} dB)"}
    units["max_doppler"] = "Hz"
    for name, value in result.parameters.items():
        low, high = result.intervals[name]
        lines.append(f"{name:<13}{value:<12.4g}{low:.4g} to {high:.4g} {units.get(name, '')}")
    if result.max_doppler is None:
        lines.append(
            f"{'max_doppler':<13}unknown     {'' if rate else 'give --sampling-frequency'}"
        )
    lines.append(f"{'CDF error':<13}{result.cdf_error:<12.3f}at most, from the measured CDF")
    lines += ["", f"{'model':<13}{'shape':<26}{'deviance':<10}against eta-mu"]
    for name, model in result.models.items():
        shape = ", ".join(f"{key} = {value:.3g}" for key, value in model.parameters.items())
        deviance = round(model.deviance, 1) + 0.0
        lines.append(f"{checks.MODEL_NAMES[name]:<13}{shape:<25} {deviance:<9.1f} {model.verdict}")
    return "\n".join(line.rstrip() for line in [*lines, "", *result.notes]).rstrip()


def of_links(results: dict[str, "FitResult"]) -> str:
    rows = [["link", "samples", "eta", "mu", "omega (dB)", "max_doppler (Hz)", "CDF error"]]
    rows[0].append("as good or better")
    for link, result in results.items():
        cells = [link if link.isprintable() and link else repr(link), f"{result.num_samples:,}"]
        for name in _PARAMETERS:
            if name not in result.parameters:
                cells.append("unknown")
                continue
            values = [result.parameters[name], *result.intervals[name]]
            texts = [f"{10 * math.log10(x):.1f}" if name == "omega" else f"{x:.3g}" for x in values]
            cells.append("{} ({} to {})".format(*texts))
        fitting = [checks.MODEL_NAMES[n] for n, m in result.models.items() if m.verdict != "worse"]
        rows.append([*cells, f"{result.cdf_error:.3f}", ", ".join(fitting)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    short = [repr(link) for link, x in results.items() if "too short to tell" in "".join(x.notes)]
    notes = [f"Too short to tell whether eta-mu describes them: {', '.join(short)}."] * bool(short)
    return "\n".join([*lines, "", "In brackets are 95% intervals.", *notes])


def columns(results: dict[str, "FitResult"]) -> dict[str, list[Any]]:
    fits = results.values()
    table: dict[str, list[Any]] = {"link": list(results)}
    table |= {name: [getattr(r, name) for r in fits] for name in ("num_samples", "ambiguous")}
    for name in _PARAMETERS:
        table[name] = [getattr(result, name) for result in fits]
        for end, suffix in enumerate(("_low", "_high")):
            table[name + suffix] = [r.intervals.get(name, (None, None))[end] for r in fits]
    return table
