"""Step 2 of a draw: choose a method from what is known while tracing.

The choice sets the samples. It never depends on the device, on the batch size, or on whether the
call is eager. Those set only the `Sizes`, which change the samples by no more than rounding.
"""

from dataclasses import replace

import numpy as np

from etamu_tf.fading._methods.filtered_noise import FilteredNoise
from etamu_tf.fading._methods.gaussian_clusters import GaussianClusters
from etamu_tf.fading._methods.kicked_orbit import KickedOrbit
from etamu_tf.fading._methods.tones import Tones
from etamu_tf.fading._program import _sizes
from etamu_tf.fading._records import SHORT, Known, Plan

# The cost of Gaussian clusters grows with their number, and that of the kicked orbit does not.
_MOST_WHOLE = 64
# Tones cost less than filtered noise up to this many, or up to the second number if each row has
# its own Doppler or the block has more than `_MOST_TONE_STEPS` samples.
_MOST_TONES, _FEW_TONES, _MOST_TONE_STEPS = 64, 8, 512


def choose(known: Known) -> tuple[Plan, Plan | None]:
    """The plan; and if the span is not known, perhaps another for spans of up to `SHORT`."""
    plan = _plan(known)
    if known.span is not None or isinstance(plan.method, KickedOrbit):
        return plan, None
    short = _plan(replace(known, span=SHORT))
    return plan, None if short == plan else short


def _takes_gaussian_clusters(known: Known) -> bool:
    """The table of docs/methods.md. Every other call takes the kicked orbit."""
    if known.options.correlated:
        return True
    if known.cells == 1 or known.dof is None:
        return False
    return bool(np.all((known.dof % 1 == 0) & (known.dof <= _MOST_WHOLE)))


def _plan(known: Known) -> Plan:
    dof, reserve = known.dof, None
    method: GaussianClusters | KickedOrbit
    if not _takes_gaussian_clusters(known):
        method = KickedOrbit(plane=dof is None or dof.max() > 1, line=dof is None or dof.min() <= 1)
        window = _sizes.window_for(known, "orbit")
    elif tones := _tones(known):
        method = GaussianClusters.of(dof, tones, *_sizes.batches_for(known, False))
        window = _sizes.window_for(known, "tones")
    else:
        reserve, window = _sizes.filter_window_for(known)
        batches = _sizes.batches_for(known, reserve is not None)
        method = GaussianClusters.of(dof, FilteredNoise(reserve), *batches)
    # One cluster is a complex Gaussian, which a fixed rotation makes circular.
    unrolls = known.options.uniform and (dof is None or bool(np.any(dof != 1)))
    sizes = _sizes.sizes_for(known, window, method, unrolls)
    return Plan(known.options, method, unrolls, sizes, reserve)


def _tones(known: Known) -> Tones | None:
    """Tones, if a few of them cover the block."""
    spectrum, longest = known.options.spectrum, _sizes.with_room(known).span
    if known.stream or known.span is None or longest is None:
        return None
    few_steps = known.steps is not None and known.steps <= _MOST_TONE_STEPS
    most = _MOST_TONES if known.shared_step and few_steps else _FEW_TONES
    if Tones.count_for(spectrum, known.span, most) is None:
        return None
    return Tones(Tones.count_for(spectrum, longest, most) or most)
