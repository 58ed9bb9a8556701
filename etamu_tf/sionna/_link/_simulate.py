"""A Sionna link over η-μ fading, with its error rate and crossing statistics beside theory."""

import math
import os
import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from etamu_tf._compat.startup import require_sionna_1
from etamu_tf._core.settings.link import Settings
from etamu_tf._family import general
from etamu_tf._files import PathLike
from etamu_tf._options import ANYTHING, option, taking
from etamu_tf.sionna._link._folder import open_folder
from etamu_tf.sionna._link._result import LinkResult

_USUAL_OMEGA_DB = 20


@dataclass(kw_only=True)
class _Call(Settings):
    out: PathLike | None = option(
        None,
        ANYTHING,
        "A folder for `results.json`, `report.png` and the tables. Each point is "
        "saved as it finishes, and a run with the same settings continues from there. A folder "
        "with other settings is refused.",
    )
    strategy: Any = option(
        None,
        ANYTHING,
        "A `tf.distribute.Strategy` whose replicas share the batches, or a function that makes one "
        "once the settings have been checked. By default the current one.",
    )
    progress: bool = option(False, ANYTHING, "Show progress on standard error.")


@taking(_Call)
def simulate_link(call: _Call) -> LinkResult:
    """Send blocks of random bits over flat η-μ fading to a receiver that knows the channel.

    The bit errors and the crossings of the combiner's output come from the same draws. Sionna's
    `config.seed` is neither used nor changed.

    Args:
        call: {options}

    Returns:
        A `LinkResult`, on every worker.

    Raises:
        ValueError: If a setting is outside its range, or `out` holds a run with other settings.
        OSError: If `out` cannot be written.
        ImportError: If the installed Sionna is not Sionna 1.

    >>> result = simulate_link(0.5, 1.0, num_branches=2, ebno_db=[0, 5], num_batches=2)
    >>> result.ber_theory.round(3)
    array([0.042, 0.004])
    """
    require_sionna_1()
    strongest = float(np.max(general(call.family).omega))
    if abs(shift := 10 * math.log10(strongest)) > _USUAL_OMEGA_DB:
        warnings.warn(
            f"omega = {strongest:g} moves the BER curve by {-shift:+.1f} dB, since "
            "ebno_db is defined at omega = 1. If it is a measured power, pass omega=1.",
            stacklevel=3,
        )
    if call.out is not None and not _may_be_one_of_several(call):
        open_folder(call.out, call)
    strategy = call.strategy() if callable(call.strategy) else call.strategy

    # Only now, so that bad input is refused without waiting for TensorFlow.
    from etamu_tf.sionna._link._replicas import Replicas
    from etamu_tf.sionna._link._run import run

    return run(call, call.out, Replicas(strategy), call.progress)


def _may_be_one_of_several(call: _Call) -> bool:
    """Of several workers only the chief reads the folder, and they must refuse it together."""
    if os.environ.get("TF_CONFIG", "").strip() not in ("", "{}"):
        return True
    return "tensorflow" in sys.modules and not callable(call.strategy)
