"""Docstrings that take the texts of shared arguments from one place.

A docstring lists under `Args:` only the arguments that are its own. `documented` adds the others,
in the order of the signature.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from etamu_tf._family import MAX_DOPPLER, PARAMETERS

_Documented = TypeVar("_Documented")
_WIDTH = 96
_ARGUMENTS = re.compile(r"^Args:\n((?:    .*\n?)+)\n*", re.M)
_AFTER_ARGUMENTS = re.compile(r"^(Returns:|Raises:|>>> )|\Z", re.M)

# The parameters of the families have their texts in `etamu_tf.families`.
TEXTS = {
    "family": "A `Family` from `etamu_tf.families`, in place of `eta`, `mu`, `omega` and `format`.",
    "format": "The format of `eta`, 1 or 2.",
    "max_doppler": MAX_DOPPLER.text,
    "sampling_frequency": (
        "Samples per second, a scalar in Hz. It is needed unless nothing moves, or there is one "
        "time step."
    ),
    "batch_size": "The number of examples, an int or in TensorFlow a scalar tensor.",
    "num_time_steps": "The samples per row, an int or in TensorFlow a scalar tensor.",
    "phase": (
        '"model" for the phase distribution of the fading model, or "uniform" for a circular gain '
        "that moves as the Doppler spectrum says. A receiver that estimates its channel needs that."
    ),
    "spectrum": (
        'The Doppler spectrum: "jakes", "flat" (within ±max_doppler) or "gaussian" (σ = '
        "max_doppler/√2)."
    ),
    "mixing": (
        'With "gains" the correlation matrix is E[hᵢhⱼ*] at unit powers. With "clusters" it is '
        "that of the Gaussians beneath the gains, and each antenna keeps its exact distribution. "
        'None takes "clusters", and under the uniform phase warns where the two differ. With a '
        "dominant component, as in Rice fading, the matrix is always that of the scattered waves."
    ),
}


def documented(*tables: Mapping[str, str]) -> Callable[[_Documented], _Documented]:
    """Complete the docstring of a function or a class. The `tables` add to `TEXTS`, in order."""

    def complete(target: Any) -> Any:
        if target.__doc__ is not None:  # `python -OO` drops it
            texts = {name: x.text for name, x in PARAMETERS.items()} | TEXTS
            for table in tables:
                texts |= table
            text = inspect.cleandoc(target.__doc__)
            function = target.__init__ if inspect.isclass(target) else target
            target.__doc__ = _with_arguments(text, inspect.signature(function), texts)
        return target

    return complete


def _with_arguments(text: str, signature: inspect.Signature, texts: Mapping[str, str]) -> str:
    section = _ARGUMENTS.search(text)
    own = dict(re.findall(r"^    \**(\w+): (.*(?:\n {8}.*)*)", section[1] if section else "", re.M))
    if unknown := own.keys() - signature.parameters.keys():
        raise ValueError(f"the docstring lists arguments that do not exist: {unknown}")
    entries = []
    for name, argument in signature.parameters.items():
        if name != "self":
            stars = "**" if argument.kind == argument.VAR_KEYWORD else ""
            entry = " ".join(f"{stars}{name}: {own.get(name) or texts[name]}".split())
            indents: dict[str, Any] = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
            entries.append(textwrap.fill(entry, _WIDTH, break_on_hyphens=False, **indents))
    listed = "Args:\n" + "\n".join(entries) + "\n\n" if entries else ""
    return _AFTER_ARGUMENTS.sub(lambda x: listed + x[0], _ARGUMENTS.sub("", text), count=1)
