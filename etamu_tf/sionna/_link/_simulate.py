"""A Sionna link over η-μ fading, with its error rate and crossing statistics beside theory."""

import math
import sys
import warnings
from typing import Any

from etamu_tf import _files
from etamu_tf.sionna._link_files import load_results, open_folder
from etamu_tf.sionna._link_result import LinkResult
from etamu_tf.sionna._link_settings import DEFAULT_LEVELS_DB, make_settings
from etamu_tf.sionna._version import require_sionna_1

__all__ = ["LinkResult", "load_results", "simulate_link"]

_USUAL_OMEGA_DB = 20


def simulate_link(
    eta: Any,
    mu: Any,
    omega: Any = 1.0,
    *,
    ebno_db: Any = (0.0, 5.0, 10.0),
    num_branches: int | None = None,
    combiner: str = "mrc",
    format: int = 1,
    max_doppler: Any = None,
    speed: float | None = None,
    carrier_frequency: float | None = None,
    spectrum: str = "jakes",
    sampling_frequency: float = 20e3,
    num_bits_per_symbol: int = 2,
    coderate: float | None = None,
    levels_db: Any = DEFAULT_LEVELS_DB,
    num_time_steps: int = 1024,
    batch_size: int = 128,
    num_batches: int = 40,
    seed: int = 0,
    out: _files.PathLike | None = None,
    strategy: Any = None,
    progress: bool = False,
) -> LinkResult:
    """Send blocks of random bits over flat η-μ fading to a receiver that knows the channel.

    The bit errors and the crossings of the combiner's output come from the same draws.

    Args:
        eta, mu, omega: Each a number, or a list with one for each branch.
        ebno_db: Eb/N0 per branch at omega = 1, in dB: a number or a list.
        num_branches: Independent receive branches. By default the length of the lists, or 1.
        combiner: "mrc", "egc" or "selection".
        format: 1 if eta is the I/Q power ratio, 2 if it is the I/Q correlation.
        max_doppler: In Hz, a number or one for each branch; 100 by default. 0 is block fading.
        speed, carrier_frequency: In m/s and Hz. Together they replace `max_doppler`.
        spectrum: "jakes", "flat" or "gaussian".
        sampling_frequency: Symbols per second.
        num_bits_per_symbol: 1 for BPSK, or 2, 4, 6, 8 or 10 for Gray-coded QAM.
        coderate: The rate of a 5G LDPC code with one codeword per block, or None for no code.
        levels_db: The levels whose crossings are counted, in dB relative to the output's rms.
        num_time_steps: Symbols per block. Blocks fade independently.
        batch_size: Blocks per batch. This sets the memory needed.
        num_batches: Batches per Eb/N0 point, over all replicas together.
        seed: Fixes every draw. Sionna's `config.seed` is neither used nor changed.
        out: A folder for `results.json`, `ber.csv`, `crossings.csv` and `report.png`. Each point
            is saved as it finishes, and a run with the same settings continues from there.
            A folder with other settings is refused.
        strategy: A `tf.distribute.Strategy` whose replicas share the batches. By default the
            current one.
        progress: Show a progress bar on standard error.

    Returns:
        A `LinkResult`, on every worker.

    >>> result = simulate_link(0.5, 1.0, num_branches=2, ebno_db=[0, 5], num_batches=2)
    >>> result.ber_theory.round(3)
    array([0.042, 0.004])
    """
    settings = make_settings(
        eta=eta,
        mu=mu,
        omega=omega,
        max_doppler=max_doppler,
        speed=speed,
        carrier_frequency=carrier_frequency,
        format=format,
        spectrum=spectrum,
        sampling_frequency=sampling_frequency,
        num_branches=num_branches,
        combiner=combiner,
        num_bits_per_symbol=num_bits_per_symbol,
        coderate=coderate,
        ebno_db=ebno_db,
        levels_db=levels_db,
        num_time_steps=num_time_steps,
        batch_size=batch_size,
        num_batches=num_batches,
        seed=seed,
    )
    require_sionna_1()
    if abs(shift := 10 * math.log10(max(settings.omega))) > _USUAL_OMEGA_DB:
        warnings.warn(
            f"omega = {max(settings.omega):g} moves the BER curve by {-shift:+.1f} dB, since "
            "ebno_db is defined at omega = 1. If it is a measured power, pass omega=1.",
            stacklevel=2,
        )
    # With TensorFlow loaded this may be one worker of several, which must refuse together.
    if out is not None and "tensorflow" not in sys.modules:
        open_folder(out, settings)

    # Only now, so that bad input is refused without waiting for TensorFlow.
    from etamu_tf.sionna._link_replicas import Replicas
    from etamu_tf.sionna._link_run import run

    return run(settings, out, Replicas(strategy), progress)
