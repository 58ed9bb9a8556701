"""The private fields of a Keras `Layer` that say how the arguments of a call are treated."""

import inspect
from collections.abc import Iterable
from typing import Any


def keep_numbers(layer: Any) -> None:
    """Keep Python numbers from being rounded to the layer's dtype, or refused."""
    layer._convert_input_args = False
    layer._allow_non_tensor_positional_args = True


def name_keywords(layer: Any, names: Iterable[str]) -> None:
    """Keras takes `**parameters` for one nested argument, which may not mix numbers and tensors."""
    arguments = layer._call_signature.parameters
    if "parameters" in arguments:  # unless a subclass has a `call` of its own
        named = [x for x in arguments.values() if x.kind != x.VAR_KEYWORD]
        more = [x for x in names if x not in arguments]
        named += [inspect.Parameter(x, inspect.Parameter.KEYWORD_ONLY, default=None) for x in more]
        layer._call_signature = layer._call_signature.replace(parameters=named)
