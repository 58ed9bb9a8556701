"""A Sionna link over η-μ fading, with its error rate and crossing statistics beside theory."""

import math
import os
import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from etamu_tf._compat.startup import require_sionna_1
from etamu_tf._family import general
from etamu_tf._files import PathLike
from etamu_tf._link.results import LinkResult, open_folder
from etamu_tf._link.settings import Settings
from etamu_tf._options import ANYTHING, option, taking

_USUAL_OMEGA_DB = 20


@dataclass(kw_only=True)
class _Arguments(Settings):
    """The settings, and the keywords of `simulate_link` that change no number."""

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


@taking(_Arguments)
def simulate_link(settings: _Arguments) -> LinkResult:
    """Send blocks of random bits over flat η-μ fading to a receiver that knows the channel.

    The bit errors and the crossings of the combiner's output come from the same draws. Sionna's
    `config.seed` is neither used nor changed.

    Args:
        settings: {options}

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
    strongest = float(np.max(general(settings.family).omega))
    if abs(shift := 10 * math.log10(strongest)) > _USUAL_OMEGA_DB:
        warnings.warn(
            f"omega = {strongest:g} moves the BER curve by {-shift:+.1f} dB, since "
            "ebno_db is defined at omega = 1. If it is a measured power, pass omega=1.",
            stacklevel=3,
        )
    if settings.out is not None and not _may_be_one_of_several(settings):
        open_folder(settings.out, settings)
    strategy = settings.strategy() if callable(settings.strategy) else settings.strategy

    # Only now, so that bad input is refused without waiting for TensorFlow.
    from etamu_tf._link.run import run

    return run(settings, settings.out, strategy, settings.progress)


def _may_be_one_of_several(settings: _Arguments) -> bool:
    """Of several workers only the chief reads the folder, and they must refuse it together."""
    if os.environ.get("TF_CONFIG", "").strip() not in ("", "{}"):
        return True
    return "tensorflow" in sys.modules and not callable(settings.strategy)
