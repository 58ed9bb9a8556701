"""`etamu plot`: the results of several runs of `etamu link` in one figure."""

import argparse
from pathlib import Path

from etamu_tf import _checks as checks, _files as files, sionna
from etamu_tf.cli._startup import load_tensorflow


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "plot",
        help="draw several results of `etamu link` in one figure",
        description="Draw the BER, the LCR and the AFD of several links as marks on the lines of "
        "their theory, and the BLER if any link is coded.",
        epilog="example: etamu plot results/mu1 results/mu2 --out figure.pdf",
    )
    parser.add_argument("folders", nargs="+", metavar="DIR", help="folders of `etamu link`")
    text = "a .png, .pdf or .svg file (default: %(default)s)"
    parser.add_argument("--out", default="links.png", metavar="FILE", help=text)
    text = "one for each folder. By default the settings in which the links differ."
    parser.add_argument("--labels", nargs="+", metavar="TEXT", help=text)
    parser.add_argument("--title", help="by default the settings that the links share")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    out = Path(args.out)
    checks.check_choice("the suffix of --out", out.suffix.lower(), (".png", ".pdf", ".svg"))
    for folder in args.folders:  # a wrong one is refused without waiting for TensorFlow
        sionna.load_results(folder)
    files.prepare_folder(out.parent)
    load_tensorflow()
    from etamu_tf import plot

    plot.save(sionna.plot_results(args.folders, labels=args.labels, title=args.title), out)
    print(f"Wrote {out}")
