"""The uses of TensorFlow Probability's private parts."""

import inspect
from typing import Any


def arguments_of_make_trainable() -> dict[str, Any]:
    """The constructor's keywords given to a `make_trainable` that is running now, if one is.

    TFP asks a distribution's class for its bijectors, and passes it no arguments. So this reads
    them from the frame of TFP's `_make_trainable`.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != "_make_trainable":
        frame = frame.f_back
    return {} if frame is None else frame.f_locals.get("init_kwargs", {})
