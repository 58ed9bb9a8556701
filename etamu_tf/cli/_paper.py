"""`etamu paper`: draw the six figures of the paper and write their data."""

import argparse

from etamu_tf import _checks as checks, _files as files
from etamu_tf.cli._startup import load_tensorflow


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "paper",
        help="draw the paper's six figures",
        description="Write figure1.png to figure6.png and their data, figure1.csv to figure6.csv, "
        "and print the largest deviation in each.",
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="the output folder")
    parser.add_argument(
        "--realisations",
        type=int,
        default=25000,
        metavar="N",
        help="simulated traces per curve, each of 4 Doppler periods (default: %(default)s)",
    )
    parser.add_argument("--seed", type=int, default=1, help="(default: %(default)s)")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    checks.check_count("--realisations", args.realisations, 10, 10**7)
    checks.check_count("--seed", args.seed, 0, 2**63 - 1)
    folder = files.prepare_folder(args.out)
    load_tensorflow()
    from etamu_tf import _paper

    _paper.write(folder, args.realisations, args.seed)
    print(f"Wrote six figures and their data to {folder}")
