"""`etamu fit`: the channel parameters of a measured trace."""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from etamu_tf import _checks as checks, _files as files, measure
from etamu_tf._family import definition_of
from etamu_tf._fitting.models import FITTED_FAMILIES, FITTED_PARAMETERS, MODELS
from etamu_tf._reader.settings import Reading
from etamu_tf.cli import _flags
from etamu_tf.cli._flags import hyphenated
from etamu_tf.cli._startup import load_tensorflow

if TYPE_CHECKING:
    from etamu_tf.measure import FitResult, Trace

_LINKS_VERSION = 1

_UNITS = {"max_doppler": "Hz", "shadowing_time": "s"}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "fit",
        help="fit a fading distribution and the Doppler shift to a measured trace",
        description="Fit a family of fading to a measured trace, and compare it with the other "
        "families, and with Rayleigh, Hoyt and lognormal fading.",
        epilog="example: etamu fit walk.csv --column rssi --unit dbm --out results/walk",
    )
    add = parser.add_argument
    text = "Text, .xlsx, .npy, .npz, .mat, HDF5, SigMF or raw I/Q, of up to 256 MiB."
    add("file", metavar="FILE", help=text)
    groups = _flags.add_flags(parser, Reading)
    text = "Fit each link that this column tells apart."
    groups["links"].add_argument("--group-by", metavar="COLUMN", help=text)
    text = "The family to fit. With best, the trace chooses. (default: eta-mu)"
    names = (*FITTED_FAMILIES, "best")
    add("--family", type=hyphenated, choices=names, default="eta-mu", help=text)
    text = (
        "Part shadowing from fading with a moving average this long (40 Doppler periods or more)."
    )
    add("--shadowing-window", type=float, metavar="SECONDS", help=text)
    add("--json", action="store_true", help="Print the result as JSON instead of a table.")
    add("--out", metavar="DIR", help="Write fit.json, for `etamu link --fit`, and fit.png.")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    if args.shadowing_window is not None:
        checks.check("--shadowing-window", args.shadowing_window, checks.POSITIVE)
    options = _flags.given(args, Reading)
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always", UserWarning)
        if args.group_by is None:
            traces = {"": measure.read_trace(args.file, **options)}
        else:
            traces = measure.read_traces(args.file, group_by=args.group_by, **options)
    doubts = [str(warning.message) for warning in issued if warning.category is UserWarning]
    _warn(doubts)
    rates = [trace.sampling_frequency for trace in traces.values()]
    if args.shadowing_window is not None and None in rates:
        raise ValueError("--shadowing-window is in seconds, so it needs --sampling-frequency")
    folder = None if args.out is None else files.prepare_folder(args.out)
    load_tensorflow()
    with warnings.catch_warnings():
        # The results carry their warnings, which are printed from there.
        warnings.simplefilter("ignore", UserWarning)
        if args.group_by is None:
            _fit_trace(args, traces[""], folder)
        else:
            _fit_links(args, traces, folder, doubts)


def _fit_trace(args: argparse.Namespace, trace: "Trace", folder: Path | None) -> None:
    result, stored = _fitted(args, trace, folder)
    print(json.dumps(stored, indent=2) if args.json else _fit_table(trace, result), flush=True)
    _warn(result.warnings)
    if folder is not None:
        print(f"Wrote {folder / 'fit.json'} and {folder / 'fit.png'}.", file=sys.stderr)


def _fit_links(
    args: argparse.Namespace, traces: dict[str, "Trace"], folder: Path | None, doubts: list[str]
) -> None:
    results: dict[str, FitResult] = {}
    links: list[dict[str, Any]] = []
    notes = []
    for name, trace in traces.items():
        # A link's name never becomes a path.
        own = f"link-{len(results) + 1}"
        try:
            results[name], stored = _fitted(args, trace, folder and folder / own, name)
        except ValueError as error:
            notes.append(f"Link {name!r} is left out: {error}.")
            continue
        links.append({"link": name, **({"folder": own} if folder else {}), **stored})
        notes += [f"Link {name!r}: {text}" for text in results[name].warnings]
    if not results:
        raise ValueError(f"no link can be fitted. {notes[0]}")
    record = {"format_version": _LINKS_VERSION, "group_by": args.group_by, "links": links}
    record["warnings"] = doubts + notes
    print(json.dumps(record, indent=2) if args.json else _links_table(results), flush=True)
    _warn(notes)
    if folder is not None:
        from etamu_tf import plot

        files.write_json(folder / "links.json", record)
        others = {name: [link[name] for link in links] for name in ("folder", "cdf_error")}
        files.write_csv(folder / "links.csv", _csv_columns(results) | others)
        plot.save(measure.plot_fits(results, title=_file_name(args)), folder / "links.png")
        print(
            f"Wrote links.csv, .json and .png, and each link's fit, to {folder}.", file=sys.stderr
        )


def _fitted(
    args: argparse.Namespace, trace: "Trace", folder: Path | None, link: str | None = None
) -> tuple["FitResult", dict[str, Any]]:
    """The fit and its record, which is also written to `folder` with the picture."""
    options = {"shadowing_window": args.shadowing_window, "pool": args.pool}
    envelope = trace.envelope_with_gaps
    result = measure.fit(envelope, trace.sampling_frequency, family=args.family, **options)
    source = {"file": _file_name(args), "column": trace.column, "unit": trace.unit}
    extras = {"loss": trace.loss, "sheet": args.sheet, "where": args.where, "link": link}
    extras["recording"] = args.recording
    stored = result.to_dict()
    stored["warnings"] = [*trace.warnings, *result.warnings]
    stored["source"] = source | {name: value for name, value in extras.items() if value}
    if folder is not None:
        from etamu_tf import plot

        files.write_json(files.prepare_folder(folder) / "fit.json", stored)
        title = ": ".join(filter(None, [_file_name(args), link, trace.column]))
        plot.save(measure.plot_fit(envelope, result, title=title), folder / "fit.png")
    return result, stored


def _file_name(args: argparse.Namespace) -> str:
    return Path(args.file).name.encode(errors="replace").decode()


def _warn(texts: Iterable[str]) -> None:
    for text in texts:
        print(f"warning: {text}", file=sys.stderr)


# Fits as text and as columns


if TYPE_CHECKING:
    from etamu_tf.measure import FitResult, Trace


def _fit_table(trace: "Trace", result: "FitResult") -> str:
    rate = "" if trace.sampling_frequency is None else f" at {trace.sampling_frequency:.6g} Hz"
    unit = f"a loss in {trace.unit}" if trace.loss else trace.unit
    names = _parameter_names([result])
    width = max(13, *(len(name) + 2 for name in names))
    title = "" if definition_of(result.family).has_keywords else result.family_name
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
        lines.append(f"{MODELS[name].title:<13}{shape:<27} {deviance:<9.1f} {model.verdict}")
    return "\n".join(line.rstrip() for line in [*lines, "", *result.notes]).rstrip()


def _links_table(results: dict[str, "FitResult"]) -> str:
    names, families = _parameter_names(results.values()), _family_column(results)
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
        fitting = [MODELS[n].title for n, m in result.models.items() if m.verdict != "worse"]
        rows.append([*cells, f"{result.cdf_error:.3f}", ", ".join(fitting)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += ["", "In brackets are 95% intervals."]
    if short := [repr(link) for link, result in results.items() if result.adequate is None]:
        model = "the family" if families else "eta-mu"
        lines.append(f"Too short to tell whether {model} describes them: {', '.join(short)}.")
    return "\n".join(lines)


def _csv_columns(results: dict[str, "FitResult"]) -> dict[str, list[Any]]:
    fits = results.values()
    table: dict[str, list[Any]] = {"link": list(results), **_family_column(results)}
    table |= {name: [getattr(r, name) for r in fits] for name in ("num_samples", "ambiguous")}
    for name in _parameter_names(fits):
        table[name] = [getattr(result, name) for result in fits]
        for end, suffix in enumerate(("_low", "_high")):
            table[name + suffix] = [r.intervals.get(name, (None, None))[end] for r in fits]
    return table


def _parameter_names(fits: Iterable["FitResult"]) -> list[str]:
    """The parameters that any of the fits has, and the Doppler shift in any case."""
    known = {"max_doppler"}.union(*(result.intervals for result in fits))
    return [name for name in FITTED_PARAMETERS if name in known]


def _family_column(results: dict[str, "FitResult"]) -> dict[str, list[str]]:
    """The column of families, unless all are the default."""
    if all(definition_of(result.family).has_keywords for result in results.values()):
        return {}
    return {"family": [result.family_name for result in results.values()]}
