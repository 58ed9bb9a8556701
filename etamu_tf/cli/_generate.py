"""`etamu generate`: gains as a file for other tools."""

import argparse
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from etamu_tf import fading, sionna
from etamu_tf._options import options_of
from etamu_tf.cli import _flags
from etamu_tf.cli._startup import load_tensorflow
from etamu_tf.fading._export import Export
from etamu_tf.sionna._export import TdlExport

_TDL_FLAGS = {x.name: x.flag for x in options_of(TdlExport) if x.group == "TDL"}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "generate",
        help="write channel gains to a file for other tools",
        description="Write flat eta-mu gains as .npy, .mat or SigMF (.sigmf-meta), or a TDL's "
        "gains and delays as .npz. The settings and the seed are stored with them.",
        epilog="example: etamu generate --eta 0.5 --mu 0.67 --max-doppler 50 --out gains.npy",
    )
    groups = _flags.add_flags(parser, TdlExport)
    text = "Take the family, its shadowing and the Doppler from `etamu fit`. Flags replace them."
    _flags.add_channel_flags(groups["channel"], nargs=None, fit_text=text)
    groups["file"].add_argument("--quiet", action="store_true", help="Show no progress.")
    # So that a flag which was not given can be told from one that was.
    parser.set_defaults(run=run, **dict.fromkeys(["omega", *_TDL_FLAGS]))


def run(args: argparse.Namespace) -> None:
    flags = {name: x for name, x in _flags.given(args, TdlExport).items() if x is not None}
    given = _flags.with_channel(args, flags, fitted_power=True)
    is_tdl = Path(args.path).suffix.lower() == ".npz"
    if not is_tdl and (wrong := [flag for name, flag in _TDL_FLAGS.items() if name in given]):
        raise ValueError(f"{wrong[0]} is for a TDL, whose file must end in .npz; got {args.path!r}")
    settings, write = (TdlExport, sionna.write_tdl) if is_tdl else (Export, fading.write_gains)
    settings(**given).prepare()
    load_tensorflow()
    with _exiting_at_sigterm():
        paths = write(**given, progress=not args.quiet)
    print("Wrote", " and ".join(map(str, paths)))


@contextlib.contextmanager
def _exiting_at_sigterm() -> Iterator[None]:
    """By default the signal ends the process at once, which would leave a partial file."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if previous is None else previous)
