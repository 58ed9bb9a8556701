"""Diversity combining as a PyTorch module."""

import torch

from etamu_tf import _checks as checks
from etamu_tf._tensors import combined_shape


class Combiner(torch.nn.Module):
    """Maximal-ratio, equal-gain or selection combining, in PyTorch's own ops.

    `z, gain = combiner(y, h)` turns complex y = h·x + noise [batch, branch, time] into
    z = gain·x + noise [batch, time], with a real `gain` and the noise variance of one branch.
    `h` may be an estimate, and its axes of size 1 broadcast. See `etamu_tf.combining.combine`.

    Args:
        method: "mrc", "egc" or "selection".
        axis: The branch axis.

    Raises:
        ValueError: If the method is unknown, or `axis` is not an integer.

    >>> h = torch.ones(8, 4, 14, dtype=torch.complex64)
    >>> z, gain = Combiner("mrc")(h, h)
    >>> z.shape, float(gain[0, 0])
    (torch.Size([8, 14]), 2.0)
    """

    def __init__(self, method: str = "mrc", *, axis: int = 1) -> None:
        super().__init__()
        checks.check_choice("method", method, checks.COMBINERS)
        checks.check_count("axis", axis, -32, 31)
        self._method, self._axis = method, int(axis)

    def forward(self, y: torch.Tensor, h: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Combine the branches.

        Args:
            y: Complex received samples [batch, branch, time].
            h: Complex gains or their estimates, which broadcast to `y`.

        Returns:
            Complex z and the real gain, each [batch, time].

        Raises:
            TypeError: If `y` or `h` is not complex.
            ValueError: If their shapes do not broadcast.
        """
        y, h, axis = as_complex("y", y), as_complex("h", h), self._axis
        if not torch.compiler.is_compiling():
            combined_shape(list(y.shape), list(h.shape), axis)
        y, h = torch.broadcast_tensors(y, h.to(torch.promote_types(y.dtype, h.dtype)))
        direction, magnitude = _polar(h, axis if self._method == "mrc" else None)
        share: float | torch.Tensor = 1.0
        if self._method == "egc":
            share = h.shape[axis] ** -0.5
        elif self._method == "selection":
            best = magnitude.argmax(axis, keepdim=True)
            share = torch.zeros_like(magnitude).scatter(axis, best, 1.0)
        return (share * direction.conj() * y).sum(axis), (share * magnitude).sum(axis)

    def extra_repr(self) -> str:
        return f"{self._method!r}, axis={self._axis}"


def _polar(h: torch.Tensor, axis: int | None) -> tuple[torch.Tensor, torch.Tensor]:
    """h/‖h‖ and ‖h‖. The norm runs over `axis`, or is each element's own."""
    parts = torch.view_as_real(h.resolve_conj())
    axes = [-1] if axis is None else [axis % h.ndim, -1]
    # Scaling first keeps the squares of tiny gains from underflowing.
    scale = parts.detach().abs().sum(axes, keepdim=True)
    zero = scale < torch.finfo(scale.dtype).tiny
    # Zero has no direction, so any unit vector will do.
    parts = torch.where(zero, parts.new_tensor([1, 0]), parts / torch.where(zero, 1, scale))
    norm = parts.square().sum(axes, keepdim=True).sqrt()
    return torch.complex(*(parts / norm).unbind(-1)), (scale * norm)[..., 0]


def as_complex(name: str, value: object) -> torch.Tensor:
    tensor = torch.as_tensor(value)
    if not tensor.is_complex():
        raise TypeError(
            f"{name} must be complex; got dtype {tensor.dtype}. To send pairs of real numbers "
            f"[..., 2] as symbols, pass torch.view_as_complex({name})"
        )
    return tensor
