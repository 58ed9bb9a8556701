"""The channel of a command, from its flags or from a fit."""

import argparse
import sys

from etamu_tf import measure
from etamu_tf._core.settings.link import DEFAULT_DOPPLER


def from_fit(args: argparse.Namespace) -> dict[str, float]:
    """The values of `--fit` that no flag replaces, and its omega in any case."""
    if args.fit is None:
        if args.eta is None or args.mu is None:
            raise ValueError("give --eta and --mu, or --fit FILE")
        return {}
    fitted = measure.load_fit(args.fit)
    if args.format != 1 and args.eta is None:
        raise ValueError(f"a fit's eta is in format 1; got --format {args.format}")
    if args.speed is not None:
        fitted.pop("max_doppler", None)
    elif args.max_doppler is None and "max_doppler" not in fitted:
        print(f"The fit has no Doppler; using {DEFAULT_DOPPLER:g} Hz.", file=sys.stderr)
    return {n: value for n, value in fitted.items() if n == "omega" or getattr(args, n) is None}
