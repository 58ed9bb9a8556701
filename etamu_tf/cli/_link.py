"""`etamu link`: a Sionna link over η-μ fading."""

import argparse
import functools
import json
import os
import sys
import warnings
from typing import Any

from etamu_tf import measure, sionna
from etamu_tf._core.link_settings import DEFAULT_DOPPLER, Settings
from etamu_tf.cli import _flags
from etamu_tf.cli._common import load_tensorflow


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "link",
        help="simulate a link, with BER and crossing statistics beside theory",
        description="Simulate a Sionna link over flat eta-mu fading. Uses all local GPUs, and "
        "several hosts when TF_CONFIG is set.",
        epilog="example: etamu link --eta 0.5 --mu 1 --branches 2 --ebno-db 0 5 10 --out results",
    )
    groups = _flags.add_flags(parser, Settings)
    text = "Take eta, mu and Doppler, but not omega, from `etamu fit`."
    groups["channel"].add_argument("--fit", metavar="FILE", help=text)
    text = (
        "A folder for the tables, results.json and report.png. An unfinished run there continues."
    )
    groups["simulation"].add_argument("--out", metavar="DIR", help=text)
    groups["simulation"].add_argument("--quiet", action="store_true", help="Show no progress.")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    given = _flags.given(args, Settings)
    if args.fit is not None:
        given |= _from_fit(args)
    if given["eta"] is None or given["mu"] is None:
        raise ValueError("give --eta and --mu, or --fit FILE")
    clustered = _has_cluster()
    strategy = functools.cache(lambda: _strategy(load_tensorflow(), clustered))
    with warnings.catch_warnings():
        # That warning is for a fitted omega, which the command never passes on.
        warnings.filterwarnings("ignore", "omega = .* moves the BER curve")
        result = sionna.simulate_link(
            **given, out=args.out, strategy=strategy, progress=not args.quiet
        )
    if strategy().extended.should_checkpoint:
        print(result)
        if args.out is not None:
            print(f"\nWrote ber.csv, crossings.csv, results.json and report.png to {args.out}")


def _from_fit(args: argparse.Namespace) -> dict[str, float]:
    """The fitted values that no option replaces."""
    fitted = measure.load_fit(args.fit)
    if args.format != 1 and args.eta is None:
        raise ValueError(f"a fit's eta is in format 1; got --format {args.format}")
    _note(
        f"The fit's omega ({fitted.pop('omega'):.4g}) is not used: it is in the trace's unit, and "
        "--ebno-db sets the received power."
    )
    if args.speed is not None:
        fitted.pop("max_doppler", None)
    elif args.max_doppler is None and "max_doppler" not in fitted:
        _note(f"The fit has no Doppler; using {DEFAULT_DOPPLER:g} Hz.")
    return {name: value for name, value in fitted.items() if getattr(args, name) is None}


def _has_cluster() -> bool:
    text = os.environ.get("TF_CONFIG", "").strip()
    try:
        config = json.loads(text or "{}")
        if config == {}:
            return False
        task = config["task"]
        valid = 0 <= task["index"] < len(config["cluster"][task["type"]])
        valid &= set(config["cluster"]) <= {"chief", "worker"}
    except (ValueError, KeyError, TypeError):
        valid = False
    if not valid:
        raise ValueError(
            'TF_CONFIG must be JSON like {"cluster": {"worker": ["host1:port", "host2:port"]}, '
            f'"task": {{"type": "worker", "index": 0}}}}, with the task in the cluster; got {text}'
        )
    return True


def _strategy(tf: Any, clustered: bool) -> Any:
    if clustered:
        return tf.distribute.MultiWorkerMirroredStrategy()
    if len(tf.config.list_logical_devices("GPU")) > 1:
        return tf.distribute.MirroredStrategy()
    return tf.distribute.get_strategy()


def _note(text: str) -> None:
    print(text, file=sys.stderr)
