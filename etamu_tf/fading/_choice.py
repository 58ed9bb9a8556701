"""Step 2 of a call: choose a method from what is known while tracing.

The choice sets the samples. It never depends on the device, on the batch size, or on whether the
call is eager. Those set only the `Sizes`, which change the samples by no more than rounding.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from etamu_tf.fading._methods import Method
from etamu_tf.fading._methods.filtered_noise import FilteredNoise
from etamu_tf.fading._methods.fractional_cluster import FractionalCluster
from etamu_tf.fading._methods.gaussian_clusters import GaussianClusters
from etamu_tf.fading._methods.kicked_orbit import KickedOrbit
from etamu_tf.fading._methods.tones import Tones
from etamu_tf.fading._program import _sizes
from etamu_tf.fading._records import SHORT, Known, Plan, Sizes

# The cost of Gaussian clusters grows with their number, and that of the kicked orbit does not.
_MOST_WHOLE = 64
# Tones cost less than filtered noise up to this many, or up to the second number if each row has
# its own Doppler or the block has more than `_MOST_TONE_STEPS` samples.
_MOST_TONES, _FEW_TONES, _MOST_TONE_STEPS = 64, 8, 512

Test = Callable[[Known, Any], Any]
# The first line whose test holds gives the method. A test gets n = 2μ as an array, which is NaN if
# μ is a tensor. docs/methods.md prints this table.
TABLE: tuple[tuple[str, Test, type], ...] = (
    ("Correlated clusters", lambda known, _: known.options.correlated, GaussianClusters),
    ("A block within one cell", lambda known, _: known.cells == 1, KickedOrbit),
    (
        "2μ is whole, and μ is a number up to 32",
        lambda _, n: np.all((n % 1 == 0) & (n <= _MOST_WHOLE)),
        GaussianClusters,
    ),
    ("Any other μ, or a tensor", lambda *_: True, KickedOrbit),
)


def choose(known: Known) -> tuple[Plan, Plan | None]:
    """The plan; and if the span is not known, perhaps another for spans of up to `SHORT`."""
    plan = _plan(known)
    if known.span is not None or isinstance(plan.method, KickedOrbit):
        return plan, None
    short = _plan(replace(known, span=SHORT))
    return plan, None if short == plan else short


def _plan(known: Known) -> Plan:
    n = np.array(np.nan) if known.dof is None else known.dof
    kind = next(kind for _, test, kind in TABLE if test(known, n))
    method: Method
    if kind is KickedOrbit:
        window = _sizes.window_for(known, "orbit")
        method = KickedOrbit(plane=not n.max() <= 1, line=not n.min() > 1)
    else:
        source, window = _source(known)
        fraction = None if np.all(n % 1 == 0) else FractionalCluster(known.dof is None)
        drawn = _sizes.clusters_for(
            known, isinstance(source, FilteredNoise) and bool(source.reserve)
        )
        method = GaussianClusters.of(known.dof, source, fraction, drawn)
    unrolls = known.options.uniform and not np.all(n == 1)
    numbers = method.numbers(known.options.spectrum, window.samples, window.cells)
    sizes = _sizes.sizes_for(known, window, numbers, kind is KickedOrbit, unrolls)
    return Plan(known.options, method, unrolls, sizes)


def _source(known: Known) -> tuple[Tones | FilteredNoise, Sizes]:
    """Tones where a few cover the block, and otherwise filtered noise."""
    spectrum, room = known.options.spectrum, _sizes.with_room(known)
    if not known.stream and known.span is not None and room.span is not None:
        many = known.shared_step and known.steps is not None and known.steps <= _MOST_TONE_STEPS
        most = _MOST_TONES if many else _FEW_TONES
        if Tones.count_for(spectrum, known.span, most):
            tones = Tones(Tones.count_for(spectrum, room.span, most) or most)
            return tones, _sizes.window_for(known, "tones")
    clusters = 2 if known.dof is None else math.ceil(known.dof.max())
    if (
        known.has_reserve
        and known.dof is not None
        and room.cells
        and 0 < (room.steps or 0) <= 2**16
    ):
        # A stream's short call is one window, and need not run the filter.
        source = FilteredNoise.from_reserve(known.options, clusters, room.cells)
        if source:
            return source, Sizes(room.steps or 1, room.cells, True)
    return FilteredNoise(), _sizes.window_for(
        known, "filter", 2 if known.eager else min(clusters, 8)
    )
