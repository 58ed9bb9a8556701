"""The functions of `etamu_tf.analytic`, which here take and give torch tensors.

They have the same names and arguments, and first gradients. A result lies on the device of the
tensors among the arguments, and has their widest floating dtype, or else float64.

>>> import torch
>>> mu = torch.tensor(0.6, requires_grad=True)
>>> cdf(0.1, 0.5, mu).backward()
>>> bool(mu.grad < 0)
True
"""

from etamu_tf import _bridge as bridge, analytic as _analytic

# The classes are left out, and so is the import of TensorFlow Probability.
__all__ = [name for name in vars(_analytic)["__all__"] if name.islower()]

for _name in __all__:
    globals()[_name] = bridge.wrapped(getattr(_analytic, _name))
    globals()[_name].__module__ = __name__
