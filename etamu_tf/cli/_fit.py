"""`etamu fit`: the channel parameters of a measured trace."""

import argparse
import json
import math
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from etamu_tf import measure
from etamu_tf._core import checks, files
from etamu_tf.cli._common import load_tensorflow

if TYPE_CHECKING:
    from etamu_tf.measure import FitResult, Trace


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "fit",
        help="fit eta, mu, omega and the Doppler shift to a measured trace",
        description="Fit an eta-mu channel to a measured trace, and compare it with Rayleigh, "
        "Hoyt, Nakagami-m and Rice fading.",
        epilog="example: etamu fit walk.csv --column rssi --unit dbm --out results/walk",
    )
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        help="CSV, text, .npy, .npz, .mat or SigMF; up to 256 MiB and 5,000,000 samples",
    )
    add("--column", metavar="NAME", help="the signal: a name, a number from 1, or a pair I,Q")
    add(
        "--unit",
        type=str.lower,
        choices=["dbm", "db", "amplitude", "power"],
        help="needed unless the column's name states it or its values are complex",
    )
    add("--time-column", metavar="NAME", help="needed if the file has several time columns")
    add("--sampling-frequency", type=float, metavar="HZ", help="default: from the file")
    add(
        "--shadowing-window",
        type=float,
        metavar="SECONDS",
        help="remove slow shadowing with a moving average this long (40 Doppler periods or more)",
    )
    add("--json", action="store_true", help="print the result as JSON instead of a table")
    add("--out", metavar="DIR", help="write fit.json, for `etamu link --fit`, and fit.png")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    if args.shadowing_window is not None:
        checks.check("--shadowing-window", args.shadowing_window, checks.POSITIVE)
    with warnings.catch_warnings():
        # The results carry their warnings, which are printed below.
        warnings.simplefilter("ignore", UserWarning)
        trace = measure.read_trace(
            args.file,
            column=args.column,
            unit=args.unit,
            sampling_frequency=args.sampling_frequency,
            time_column=args.time_column,
        )
        _warn(trace.warnings)
        if args.shadowing_window is not None and trace.sampling_frequency is None:
            raise ValueError("--shadowing-window is in seconds, so it needs --sampling-frequency")
        folder = None if args.out is None else files.prepare_folder(args.out)
        load_tensorflow()
        result = measure.fit(
            trace.envelope, trace.sampling_frequency, shadowing_window=args.shadowing_window
        )
        stored = result.to_dict()
        stored["warnings"] = [*trace.warnings, *result.warnings]
        name = Path(args.file).name.encode(errors="replace").decode()
        stored["source"] = {"file": name, "column": trace.column, "unit": trace.unit}
        if folder is not None:
            from etamu_tf import plot

            files.write_json(folder / "fit.json", stored)
            figure = measure.plot_fit(trace.envelope, result, title=f"{name}: {trace.column}")
            plot.save(figure, folder / "fit.png")
    print(json.dumps(stored, indent=2) if args.json else _report(trace, result), flush=True)
    _warn(result.warnings)
    if folder is not None:
        print(f"Wrote {folder / 'fit.json'} and {folder / 'fit.png'}.", file=sys.stderr)


def _warn(texts: tuple[str, ...]) -> None:
    for text in texts:
        print(f"warning: {text}", file=sys.stderr)


def _report(trace: "Trace", result: "FitResult") -> str:
    rate = "" if trace.sampling_frequency is None else f" at {trace.sampling_frequency:.6g} Hz"
    lines = [
        f"Column {trace.column!r}, read as {trace.unit}: {result.num_samples:,} samples{rate}, "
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
    lines += ["", f"{'model':<13}{'shape':<12}{'deviance':<10}against eta-mu"]
    for name, model in result.models.items():
        shape = "".join(f"{key} = {value:.3g}" for key, value in model.parameters.items())
        deviance = round(model.deviance, 1) + 0.0
        lines.append(f"{checks.MODEL_NAMES[name]:<13}{shape:<11} {deviance:<9.1f} {model.verdict}")
    return "\n".join(line.rstrip() for line in [*lines, "", *result.notes]).rstrip()
