"""`Channel`, which says what the generator is asked to draw, and the checks of its values.

The layers and the Sionna models share these, and also the default of the `mixing` keyword and its
warnings.
"""

import functools
import inspect
import math
import reprlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks, _family as families
from etamu_tf._checks import MIXINGS, check_correlation
from etamu_tf._compat.startup import refuse_fork
from etamu_tf._compat.tf_internals import unchecked
from etamu_tf._family import Family
from etamu_tf._spectra import SPECTRA
from etamu_tf._tensors import check_fits, checked, is_fixed, real

WARNINGS = {
    "gains": (
        "using mixing='gains': E[h h*] is exactly the correlation matrix, but each antenna fades "
        "more like Rayleigh than eta and mu say. Pass mixing='clusters' for exact η-μ antennas, as "
        "a diversity study needs, or mixing='gains' to silence this warning"
    ),
    "clusters": (
        "using mixing='clusters': each antenna is exactly η-μ, but the correlation matrix is that "
        "of the Gaussians beneath the gains, and E[h h*] differs from it. Pass mixing='gains' to "
        "meet the matrix, as MIMO detection and beamforming need, or mixing='clusters' to silence "
        "this warning"
    ),
    "family": (
        "using mixing='clusters', the only model of correlation for this family: each antenna "
        "keeps its exact distribution, but the correlation matrix is that of the Gaussians beneath "
        "the gains, and E[h h*] differs from it. Pass mixing='clusters' to silence this warning"
    ),
    "small mu": (
        "correlated clusters are least exact below mu = 0.5 (1 in α-μ): each antenna is exact, "
        "but the BER and the outage after a combiner can be off by a factor of 2, and by more "
        "above a correlation of 0.7. Deep fades also last too long for a code across time. "
        "For MRC, etamu_tf.analytic.combined_ber(..., correlation=) is exact"
    ),
}
# A warning points at the first caller outside these packages.
_LIBRARIES = ("etamu_tf", "sionna", "keras", "tensorflow", "torch")


class MixingLog:
    """What a model remembers from call to call. A `silent` one records warnings and gives none."""

    def __init__(self, silent: bool = False) -> None:
        self.used: str | None = None
        self.warned: set[str] = set()  # keys of `WARNINGS`
        self.silent = silent


class Mixing(NamedTuple):
    """The `mixing` keyword, with what a model knows beside it."""

    given: str | None = None
    log: MixingLog | None = None
    # For a Sionna model, its paths times its transmit antennas, and otherwise None.
    sources: int | None = None


def check_mixing(mixing: Any) -> None:
    if mixing is not None:
        checks.check_choice("mixing", mixing, (*MIXINGS, None))


def choose_mixing(mixing: Mixing, uniform: bool, rayleigh: bool, independent: bool) -> str:
    """The model that runs, with a warning if that is a default and the other would differ.

    With one path and one transmit antenna the receiver sees each antenna's envelope, which clusters
    keep exact. With more it sees sums of gains, for which the matrix matters most.
    """
    used = mixing.given
    if used is None:
        used = "gains" if uniform and not rayleigh and (mixing.sources or 1) > 1 else "clusters"
        # Outside Sionna, the model's phase says that the caller wants the model's antennas.
        if not (rayleigh or independent) and (uniform or mixing.sources is not None):
            warn_once(used, mixing.log)
    if mixing.log is not None:
        mixing.log.used = used
    return used


def warn_once(key: str, log: MixingLog | None) -> None:
    """Give one of the `WARNINGS`, unless the model has had it."""
    if log is not None and (log.silent or key in log.warned):
        log.warned.add(key)
        return
    frame: Any = inspect.currentframe()
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame = frame.f_back
    place = (frame.f_code.co_filename, frame.f_lineno, frame.f_globals.get("__name__", "<unknown>"))
    # With no model, Python's own registry shows it once for each line that calls.
    registry = frame.f_globals.setdefault("__warningregistry__", {}) if log is None else None
    warnings.warn_explicit(WARNINGS[key], UserWarning, *place, registry)
    if log is not None:
        log.warned.add(key)


class Band(NamedTuple):
    """The subcarriers, and the delay profile that correlates them."""

    frequencies: Any  # in Hz, [subcarrier]
    delays: Any  # in seconds, [*rows, path], with the size 1 where rows share them
    powers: Any  # likewise, with a sum of 1 or 0 over the paths


@dataclass(frozen=True)
class Channel:
    """The arguments of `generate` that describe the channel, and what the models add to them."""

    family: Family
    max_doppler: Any = 0.0
    sampling_frequency: Any = None
    phase: str = "model"
    spectrum: str = "jakes"
    # The correlation matrix of the last axis is the Kronecker product of these matrices.
    factors: tuple[Any, ...] = ()
    mixing: Mixing = Mixing()
    dtype: Any = "complex64"
    # A bound in Hz on a Doppler that is a tensor. It picks the method, and rules out a gradient.
    doppler_limit: float | None = None
    # A bound on n = 2μ in each η-μ draw whose μ is a tensor. It keeps the program small.
    least_dof: float = 0.0
    # Counted from the end of the shape: the axes of a path's antennas, which share its dominant
    # component, and those of a link's paths, which with the antennas share its shadowing.
    antenna_axes: tuple[int, ...] = ()
    path_axes: tuple[int, ...] = ()
    # With a band the gains have a last axis of subcarriers, and each has the family's distribution.
    band: Band | None = None


def factors_of(correlation: Any) -> tuple[Any, ...]:
    return () if correlation is None else (correlation,)


def is_identity(factors: Sequence[Any]) -> bool:
    """Whether the antennas are known to be independent."""
    values = map(checks.known_value, factors)
    return all(x is not None and np.all(x == np.eye(x.shape[-1])) for x in values)


MAX_GAINS = 2**30
_SINGLE_POWERS = 1e-60, 1e70


@unchecked
def check_channel(channel: Channel, shape: Sequence[int | None]) -> tuple[Channel, tf.Tensor]:
    """The channel with its general family and `real` values, and where its tensors are valid.

    A known value outside its range raises. XLA drops assertions, so a traced value cannot.
    """
    refuse_fork()
    checks.check_choice("phase", channel.phase, checks.PHASES)
    checks.check_choice("spectrum", channel.spectrum, tuple(SPECTRA))
    check_mixing(channel.mixing.given)
    family, conditions = _checked_family(channel.family, shape)
    if (general := families.general(family)) is not family:
        family, more = _checked_family(general, shape)
        conditions += more
    doppler = _checked_value("max_doppler", channel.max_doppler, checks.NON_NEGATIVE, shape)
    if tf.is_tensor(doppler):
        conditions.append(checks.NON_NEGATIVE.contains(doppler))
    conditions += _check_power(family.omega, complex_dtype(channel.dtype))
    _check_factors(channel.factors, shape, doppler)
    channel = replace(channel, family=family, max_doppler=doppler)
    return channel, functools.reduce(tf.logical_and, conditions, tf.constant(True))


def _checked_family(family: Family, shape: Sequence[int | None]) -> tuple[Family, list[Any]]:
    families.check_complete(family)
    domains = {x.name: x.generated or x.domain for x in families.declared(family)}
    family = families.mapped(lambda name, x: _checked_value(name, x, domains[name], shape), family)
    return family, [domains[n].contains(x) for n, x in family.parameters.items() if tf.is_tensor(x)]


def _checked_value(name: str, value: Any, domain: checks.Domain, shape: Sequence[Any]) -> Any:
    checks.check(name, value, domain)
    value = real(name, value)
    check_fits(name, list(value.shape), shape)
    return value


def _check_power(omega: Any, dtype: tf.DType) -> list[Any]:
    """In single precision the gains must be finite, and have room for fades of 150 dB."""
    if dtype == tf.complex128:
        return []
    known, (least, most) = checks.known_value(omega), _SINGLE_POWERS
    if known is None:
        return [(omega == 0) | ((omega >= least) & (omega <= most))]
    if (outside := known[(known != 0) & ((known < least) | (known > most))]).size:
        raise ValueError(
            f"omega must be 0, or from {least:g} to {most:g}, in single precision; got "
            f"{outside[0]}. "
            "Use double precision"
        )
    return []


def _check_factors(factors: Sequence[Any], shape: Sequence[int | None], doppler: Any) -> None:
    if not factors:
        return
    if not shape:
        raise ValueError("correlation needs an antenna axis, the last of shape; got shape []")
    for matrix in factors:
        sizes = check_correlation("correlation", matrix, shape[-1] if len(factors) == 1 else None)
        check_fits("correlation's leading axes", sizes[:-2], shape[:-1])
    if len(doppler.shape) and doppler.shape[-1] != 1:
        raise ValueError(
            "correlated rows must share one max_doppler, so its last axis must have size 1; "
            f"got shape {list(doppler.shape)}"
        )


def check_rate(sampling_frequency: Any) -> tuple[tf.Tensor, tf.Tensor]:
    (rate,), valid = checked(sampling_frequency=(sampling_frequency, checks.POSITIVE))
    if rate.shape.rank != 0:
        raise ValueError(f"sampling_frequency must be a scalar; got shape {rate.shape.as_list()}")
    return rate, valid


def rate_for(max_doppler: Any, sampling_frequency: Any) -> Any:
    """Only block fading can do without a sampling frequency."""
    if sampling_frequency is not None:
        return sampling_frequency
    if is_fixed(max_doppler) and not np.any(max_doppler):
        return 1.0
    raise ValueError(
        "sampling_frequency must be a number > 0, in Hz, unless max_doppler is 0; got None with "
        f"max_doppler {reprlib.repr(max_doppler)}"
    )


def complex_dtype(dtype: Any) -> tf.DType:
    for allowed in (tf.complex64, tf.complex128):
        if allowed == dtype:
            return allowed
    raise ValueError(f"dtype must be tf.complex64 or tf.complex128; got {dtype!r}")


def seed_pair(seed: Any) -> tf.Tensor:
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool):
        if -(2**63) <= seed < 2**63:
            return tf.constant([0, seed], tf.int64)
    elif not is_fixed(seed) or np.asarray(seed).dtype.kind in "iu":
        tensor = tf.convert_to_tensor(np.asarray(seed) if is_fixed(seed) else seed)
        if tensor.dtype.is_integer and tensor.shape in ([], [2]):
            tensor = tf.cast(tensor, tf.int64)
            return tensor if tensor.shape.rank else tf.stack([0, tensor])
    raise ValueError(f"seed must be a 64-bit integer or a pair of them; got {reprlib.repr(seed)}")


def known_steps(num_time_steps: Any) -> int | None:
    """The checked number of steps, or None if it exists only once the graph runs.

    Shape inference can evaluate a sum of constants, which is what `TimeChannel` passes.
    """
    steps = checks.check_count("num_time_steps", num_time_steps, 1, MAX_GAINS)
    if steps is None and (steps := tf.zeros([tf.cast(num_time_steps, tf.int32), 0]).shape[0]):
        checks.check_count("num_time_steps", steps, 1, MAX_GAINS)
    return steps


def sizes_of(shape: Any, steps: int, subcarriers: int = 1) -> tuple[list[Any], list[Any]]:
    """Each size as an int or a traced scalar, and as an int or None."""
    if tf.is_tensor(shape) and shape.shape.rank == 1:
        value = checks.known_value(shape)
        shape = tf.unstack(shape) if value is None else value
    if isinstance(shape, str) or tf.is_tensor(shape) or not np.iterable(shape):
        raise ValueError(f"shape must be a sequence of sizes; got {reprlib.repr(shape)}")
    known = [checks.check_count("each size in shape", size) for size in shape]
    total = steps * subcarriers * math.prod(n or 1 for n in known)
    if total > MAX_GAINS:
        raise ValueError(
            f"shape {known} with num_time_steps {steps} asks for {total} gains; one call gives at "
            f"most {MAX_GAINS}, so draw in batches or continue a stream"
        )
    sizes = [tf.cast(s, tf.int32) if n is None else n for s, n in zip(shape, known, strict=True)]
    return sizes, known
