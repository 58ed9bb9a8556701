"""Stateless generators: a seed and parameters give complex gains, as a tensor or a file."""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
