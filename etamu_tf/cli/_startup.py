"""How a command loads TensorFlow: late, and without its start-up messages."""

import contextlib
import importlib
import os
import sys
import tempfile
from collections.abc import Iterator
from types import ModuleType

STDERR = 2


def load_tensorflow() -> ModuleType:
    """Import TensorFlow without its start-up messages, unless TF_CPP_MIN_LOG_LEVEL is set."""
    if "tensorflow" in sys.modules or "TF_CPP_MIN_LOG_LEVEL" in os.environ:
        return importlib.import_module("tensorflow")
    os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
    with _held_stderr():
        tf = importlib.import_module("tensorflow")
        # Looking for GPUs prints messages of its own.
        tf.config.list_physical_devices()
    tf.get_logger().setLevel("ERROR")
    return tf


@contextlib.contextmanager
def _held_stderr() -> Iterator[None]:
    """Hold back standard error, that of native code too. It is shown if the block fails."""
    sys.stderr.flush()
    original = os.dup(STDERR)
    with tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), STDERR)
        try:
            yield
        except Exception:
            sys.stderr.flush()
            held.seek(0)
            os.write(original, held.read())
            raise
        finally:
            sys.stderr.flush()
            os.dup2(original, STDERR)
            os.close(original)
