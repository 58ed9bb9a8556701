"""`etamu link`: a Sionna link over η-μ fading."""

import argparse
import functools
import warnings
from typing import Any

from etamu_tf import _checks as checks, sionna
from etamu_tf._core.settings.link import Settings
from etamu_tf.cli import _channel, _cluster, _flags


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "link",
        help="simulate a link, with BER and crossing statistics beside theory",
        description="Simulate a Sionna link over flat eta-mu fading. Uses all local GPUs, and "
        "several hosts when TF_CONFIG is set.",
        epilog="example: etamu link --eta 0.5 --mu 1 --branches 2 --ebno-db 0 5 10 --out results",
    )
    groups = _flags.add_flags(parser, Settings)
    _channel.add_family_flags(groups["channel"], nargs="+")
    text = "Take the family, its shadowing and the Doppler, but not omega, from `etamu fit`."
    groups["channel"].add_argument("--fit", metavar="FILE", help=text)
    text = (
        "A folder for the tables, results.json and report.png. An unfinished run there continues."
    )
    groups["simulation"].add_argument("--out", metavar="DIR", help=text)
    groups["simulation"].add_argument("--quiet", action="store_true", help="Show no progress.")
    text = "How long the workers of a cluster wait for each other. (default: %(default)g)"
    groups["simulation"].add_argument(
        "--start-timeout", type=float, default=300, metavar="SECONDS", help=text
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    given = _channel.with_channel(args, _flags.given(args, Settings), fitted_power=False)
    checks.check("--start-timeout", args.start_timeout, checks.closed(1, 1e6))
    cluster = _cluster.configured()
    strategy = functools.cache(lambda: _cluster.strategy(cluster, args.start_timeout))
    with warnings.catch_warnings():
        # That warning is for a fitted omega, which the command never passes on.
        warnings.filterwarnings("ignore", "omega = .* moves the BER curve")
        result = sionna.simulate_link(
            **given, out=args.out, strategy=strategy, progress=not args.quiet
        )
    if strategy().extended.should_checkpoint:
        print(result)
        if args.out is not None:
            bursts = ", bursts.csv" if args.consecutive_blocks > 1 else ""
            print(
                f"\nWrote ber.csv, crossings.csv, fades.csv{bursts}, results.json and report.png "
                f"to {args.out}"
            )
