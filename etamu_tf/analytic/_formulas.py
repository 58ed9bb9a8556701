"""The table of the families' formulas, and how an op evaluates them.

`FORMULAS` holds a subclass of `Envelope` for each general family. `evaluate` does what every
single-branch op needs around its formula. It checks the arguments, turns a special case into its
general family, works in float64 and in pieces that bound the memory, and casts the result back.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any

import tensorflow as tf

from etamu_tf import _checks as checks, _family as families
from etamu_tf._compat.tf_internals import unchecked_with_gradient
from etamu_tf._family import Family
from etamu_tf._tensors import (
    TensorLike,
    checked,
    may_record,
    nan_unless,
    result_dtype,
    static_shape,
    without_autograph,
)
from etamu_tf.analytic._alpha_mu import AlphaMuEnvelope
from etamu_tf.analytic._eta_mu import EtaMuEnvelope
from etamu_tf.analytic._family_base import Envelope
from etamu_tf.analytic._kappa_mu import KappaMuEnvelope
from etamu_tf.analytic._lognormal import shadowed_formulas
from etamu_tf.analytic._numerics import map_rows

Arguments = dict[str, tuple[TensorLike, checks.Domain]]
Formula = Callable[..., tf.Tensor]

_NODES_AT_ONCE = 2**21

# By the name of a general family.
FORMULAS: dict[str, type[Envelope]] = {
    "eta_mu": EtaMuEnvelope,
    "kappa_mu": KappaMuEnvelope,
    "alpha_mu": AlphaMuEnvelope,
}

# The lines of the arguments that the ops' docstrings share.
TEXTS = {
    "r": "The level, a linear amplitude >= 0.",
    "r_dot": "The envelope's time derivative, in amplitude per second.",
    "theta": "The phase in radians.",
    "theta_dot": "The phase's time derivative, in radians per second.",
    "mu": "μ: half the number of multipath clusters, from 0.001 to 100,000.",
    "omega": "Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.",
    "max_doppler": "The maximum Doppler shift in Hz, >= 0.",
    "num_bits_per_symbol": (
        "An int: 1 for BPSK, an even number up to 16 for square QAM, or up to 6 for PSK."
    ),
    "modulation": '"qam" or "psk". Both are Gray-coded.',
}


@without_autograph
def formulas_of(family: Family) -> type[Envelope]:
    """Those of a special case are its general family's."""
    formulas = FORMULAS[families.general_name(family)]
    return shadowed_formulas(formulas) if families.is_shadowed(family) else formulas  # type: ignore[arg-type]


def envelope_of(family: Family, tabulate: bool = False) -> Envelope:
    """For a general family whose values are float64 tensors."""
    return formulas_of(family)(family, tabulate)


@without_autograph
def evaluate(
    op: Formula,
    family: Family,
    arguments: Arguments,
    work: str | int = 0,
    ranges: Any = "single",
    **options: Hashable,
) -> tf.Tensor:
    """`op(envelope, *arguments, **options)` in float64, returned in the arguments' dtype.

    `work` is the method of `Envelope` that takes most of the time, or else the numbers that `op`
    holds for each element. For a crossing statistic, the last of the `arguments` is the Doppler.
    The `ranges` are as in `checked_arguments`.
    """
    given = [value for value, _ in arguments.values()]
    dtype = result_dtype(*given, *family.parameters.values())
    family, points, valid = checked_arguments(family, arguments, ranges)
    formulas, (structure, values) = formulas_of(family), families.split(family)
    nodes = formulas.nodes(work, family) if isinstance(work, str) else work

    def runner(points: list[tf.Tensor], values: tuple[tf.Tensor, ...]) -> tf.Tensor:
        def in_pieces(tabulate: bool) -> tf.Tensor:
            keywords = {"op": op, "structure": structure, "tabulate": tabulate, **options}
            runs = _run_bounded if families.is_shadowed(family) and nodes else _run
            return runs(_with_envelope, [*values, *points], 0 if tabulate else nodes, **keywords)

        pays = formulas.tables_pay(str(work), family, points[0])
        if isinstance(pays, bool):
            return in_pieces(pays)
        return tf.cond(pays, lambda: in_pieces(True), lambda: in_pieces(False))

    if work in ("crossing_rate", "fade_duration"):
        valid &= envelope_of(family).crossings_covered(points[-1])
    return tf.cast(nan_unless(valid, unchecked_with_gradient(runner)(points, values)), dtype)


def checked_arguments(
    family: Family, arguments: Arguments, ranges: str | None = "single"
) -> tuple[Family, list[tf.Tensor], tf.Tensor]:
    """The general family and the `arguments` in float64, and where they are inside their ranges.

    The `ranges` are those of the ops for a "single" branch or for several "branches". With None
    they are those of the model itself.
    """
    families.check_complete(family)
    domains = {x.name: x.domain for x in families.declared(family)}
    if "omega" in domains:  # gains may be zero, but have no distribution then
        domains["omega"] = checks.POSITIVE
    for name, value in family.parameters.items():
        checks.check(name, value, domains[name])
    if ranges and families.is_general(family):
        domains |= formulas_of(family).ranges(family, combined=ranges == "branches")
    # The order of a moment and Rice's factor are both called k.
    own = {
        f"the family's {name}" if name in arguments else name: (value, domains[name])
        for name, value in family.parameters.items()
    }
    tensors, valid = checked(**arguments, **own)
    points, values = tensors[: len(arguments)], tensors[len(arguments) :]
    family = families.split(family)[0].filled(values)
    if not families.is_general(family):
        family, _, also_valid = checked_arguments(families.general(family), {}, ranges)
        valid &= also_valid
    return family, points, valid


def require_eta_mu(family: Family, op: str) -> None:
    if not formulas_of(family).HAS_GAMMA_COMPONENTS:
        got = "lognormal shadowing" if families.is_shadowed(family) else f"the family {family.name}"
        raise checks.NotCovered(f"{op} covers η-μ and its special cases; got {got}")


def _with_envelope(
    *tensors: tf.Tensor, op: Formula, structure: Any, tabulate: bool, **options: Hashable
) -> tf.Tensor:
    """The `tensors` are the values of the family, and then the op's own arguments."""
    count = len(structure.names)
    family = structure.filled(tensors[:count])
    return op(envelope_of(family, tabulate), *tensors[count:], **options)


def _run(formula: Formula, tensors: list[tf.Tensor], nodes: int, **options: Hashable) -> tf.Tensor:
    """Evaluate an elementwise formula that holds `nodes` numbers per element at a time.

    A large input of known size is taken in pieces, which bounds the memory. `nodes=0` keeps the
    input whole.
    """
    function: Formula = functools.partial(formula, **options)
    # A graph runs faster than single ops, but its derivatives take seconds to build.
    if not may_record():
        function = _graph(formula, len(tensors), **options)
    shape = static_shape(*tensors)
    if shape is None or math.prod(shape) * nodes <= _NODES_AT_ONCE:
        return function(*tensors)

    size = math.prod(shape)
    pieces = min(size, math.ceil(size * nodes / _NODES_AT_ONCE))
    length = math.ceil(size / pieces)
    # The last piece is filled up with copies of the last element.
    padding = pieces * length - size

    def split(tensor: tf.Tensor) -> tf.Tensor:
        flat = tf.reshape(tf.broadcast_to(tensor, shape), [size])
        return tf.reshape(tf.concat([flat, tf.tile(flat[-1:], [padding])], 0), [pieces, length])

    result = tf.map_fn(
        lambda piece: function(*piece),
        [split(tensor) for tensor in tensors],
        fn_output_signature=tf.float64,
        parallel_iterations=1,
    )
    return tf.reshape(tf.reshape(result, [-1])[:size], shape)


def _run_bounded(
    formula: Formula, tensors: list[tf.Tensor], nodes: int, **options: Hashable
) -> tf.Tensor:
    """As `_run`, with bounded memory under a gradient and for an input of unknown size too.

    The backward pass computes each piece again, instead of storing its nodes.
    """
    # The last piece is filled up, so a piece of cheap elements must not be long.
    at_once = min(max(_NODES_AT_ONCE // (2 * nodes), 1), 256)
    shape = static_shape(*tensors)
    if shape is not None and math.prod(shape) <= at_once:
        return _run(formula, tensors, 0, **options)
    zeros = functools.reduce(tf.add, map(tf.zeros_like, tensors))
    columns = [tf.reshape(tensor + zeros, [-1, 1]) for tensor in tensors]
    result = map_rows(formula, *columns, at_once=at_once, **options)
    return tf.ensure_shape(tf.reshape(result, tf.shape(zeros)), zeros.shape)


@functools.cache
def _graph(formula: Formula, count: int, **options: Hashable) -> Formula:
    """One graph for all shapes. XLA would compile again for each."""
    function = tf.function(lambda *tensors: formula(*tensors, **options), autograph=False)
    return function.get_concrete_function(*[tf.TensorSpec(None, tf.float64)] * count)
