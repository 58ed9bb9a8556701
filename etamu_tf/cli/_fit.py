"""`etamu fit`: the channel parameters of a measured trace."""

import argparse
import json
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from etamu_tf import _checks as checks, _files as files, measure
from etamu_tf._core.settings.trace import Reading
from etamu_tf.cli import _fit_tables, _flags
from etamu_tf.cli._common import hyphenated, load_tensorflow

if TYPE_CHECKING:
    from etamu_tf.measure import FitResult, Trace

_LINKS_VERSION = 1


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
    names = (*checks.FITTED_FAMILIES, "best")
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
            _one(args, traces[""], folder)
        else:
            _each(args, traces, folder, doubts)


def _one(args: argparse.Namespace, trace: "Trace", folder: Path | None) -> None:
    result, stored = _fitted(args, trace, folder)
    print(
        json.dumps(stored, indent=2) if args.json else _fit_tables.of_one(trace, result), flush=True
    )
    _warn(result.warnings)
    if folder is not None:
        print(f"Wrote {folder / 'fit.json'} and {folder / 'fit.png'}.", file=sys.stderr)


def _each(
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
    print(json.dumps(record, indent=2) if args.json else _fit_tables.of_links(results), flush=True)
    _warn(notes)
    if folder is not None:
        from etamu_tf import plot

        files.write_json(folder / "links.json", record)
        others = {name: [link[name] for link in links] for name in ("folder", "cdf_error")}
        files.write_csv(folder / "links.csv", _fit_tables.columns(results) | others)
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
