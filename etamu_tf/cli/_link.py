"""`etamu link`: a Sionna link over η-μ fading."""

import argparse
import inspect
import json
import os
import sys
from typing import Any

from etamu_tf import _checks, measure
from etamu_tf.cli._common import load_tensorflow
from etamu_tf.sionna import _link_settings
from etamu_tf.sionna._link import simulate_link
from etamu_tf.sionna._link_files import open_folder
from etamu_tf.sionna._version import require_sionna_1


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "link",
        help="simulate a link, with BER and crossing statistics beside theory",
        description="Simulate a Sionna link over flat eta-mu fading. Uses all local GPUs, and "
        "several hosts when TF_CONFIG is set.",
        epilog="example: etamu link --eta 0.5 --mu 1 --branches 2 --ebno-db 0 5 10 --out results",
    )
    defaults = inspect.signature(simulate_link).parameters

    def add(group: Any, flag: str, text: str, **options: Any) -> None:
        action = group.add_argument(flag, help=text, **options)
        default = defaults[action.dest].default
        if default not in (None, inspect.Parameter.empty):
            action.default = default
            if not isinstance(default, tuple):
                action.help += " (default: %(default)s)"

    many = {"type": float, "nargs": "+"}
    count = {"type": int, "metavar": "N"}
    hertz = {"type": float, "metavar": "HZ"}

    group = parser.add_argument_group(
        "channel", "--eta, --mu, --omega and --max-doppler take one value, or one per branch."
    )
    add(group, "--eta", "I/Q power ratio in format 1, I/Q correlation in format 2", **many)
    add(group, "--mu", "half the number of clusters, any number > 0", **many)
    add(group, "--omega", "mean power", **many)
    add(group, "--format", "format of eta", type=int, choices=(1, 2))
    group.add_argument(
        "--fit", metavar="FILE", help="take eta, mu and Doppler, but not omega, from `etamu fit`"
    )
    text = f"0 gives block fading (default: {_link_settings.DEFAULT_DOPPLER:g})"
    add(group, "--max-doppler", text, metavar="HZ", **many)
    add(group, "--speed", "in m/s; sets the Doppler with the carrier", type=float, metavar="M/S")
    add(group, "--carrier-frequency", "goes with --speed", **hertz)
    add(group, "--spectrum", "Doppler spectrum", choices=tuple(_checks.SECOND_MOMENT))

    group = parser.add_argument_group("link")
    add(group, "--ebno-db", "per branch at omega = 1 (default: 0 5 10)", metavar="DB", **many)
    text = "receive branches (default: as many as the values given)"
    add(group, "--branches", text, dest="num_branches", **count)
    add(group, "--combiner", "diversity combiner", choices=_checks.COMBINERS)
    text = "1 for BPSK; 2, 4, 6, 8 or 10 for QAM"
    add(group, "--bits-per-symbol", text, dest="num_bits_per_symbol", **count)
    text = "use a 5G LDPC code of this rate, one codeword per block (default: uncoded)"
    add(group, "--coderate", text, type=float, metavar="RATE")
    add(group, "--sampling-frequency", "symbols per second", **hertz)

    group = parser.add_argument_group("simulation")
    text = "crossing levels relative to the output's rms (default: -20 to 6 in steps of 2)"
    add(group, "--levels-db", text, metavar="DB", **many)
    add(group, "--time-steps", "symbols per block", dest="num_time_steps", **count)
    add(group, "--batch-size", "blocks per batch", **count)
    add(group, "--batches", "batches per Eb/N0 point", dest="num_batches", **count)
    add(group, "--seed", "fixes every draw", **count)
    text = "folder for the tables, results.json and report.png; an unfinished run there continues"
    add(group, "--out", text, metavar="DIR")
    group.add_argument("--quiet", action="store_true", help="show no progress")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    given = {
        n: getattr(args, n) for n in inspect.signature(_link_settings.make_settings).parameters
    }
    if args.fit is not None:
        given |= _from_fit(args)
    if given["eta"] is None or given["mu"] is None:
        raise ValueError("give --eta and --mu, or --fit FILE")
    settings = _link_settings.make_settings(**given)
    require_sionna_1()
    clustered = _has_cluster()
    # In a cluster only the chief reads the folder, and it must tell the others the outcome.
    if args.out is not None and not clustered:
        done = len(open_folder(args.out, settings).errors)
        if done and not args.quiet:
            _note(f"{args.out} already holds {done} of {len(settings.ebno_db)} points.")

    strategy = _strategy(load_tensorflow(), clustered)
    from etamu_tf.sionna import _link_run
    from etamu_tf.sionna._link_replicas import Replicas

    replicas = Replicas(strategy)
    result = _link_run.run(settings, args.out, replicas, not args.quiet)
    if replicas.is_chief:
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
        _note(f"The fit has no Doppler; using {_link_settings.DEFAULT_DOPPLER:g} Hz.")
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
    return None


def _note(text: str) -> None:
    print(text, file=sys.stderr)
