"""Stored fits."""

import os

from etamu_tf._core.settings.fit import SHADOWING, fitted_family, read_fit
from etamu_tf._family import Family


def load_fit(path: str | os.PathLike[str]) -> dict[str, float]:
    """Read the channel parameters that `etamu fit` stored.

    Args:
        path: The `fit.json` that `--out` writes, its folder, or a file with the output of `--json`.

    Returns:
        The same dict as `FitResult.parameters`: the family's own parameters, such as `eta`
        (format 1) and `mu`, then `omega`, and `max_doppler` in Hz if the fit knows it. For the
        family itself and its shadowing, use `load_family`.

    Raises:
        ValueError: If the file is not a single fit, is damaged, or is of a later format.
        OSError: If it cannot be read.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "fit.json")
    ...     _ = path.write_text('{"eta": 0.5, "mu": 1.2, "omega": 1, "max_doppler": null}')
    ...     load_fit(path)
    {'eta': 0.5, 'mu': 1.2, 'omega': 1.0}
    """
    return {name: x for name, x in read_fit(path)[1].items() if name not in SHADOWING}


def load_family(path: str | os.PathLike[str]) -> Family:
    """Read the distribution that `etamu fit` stored.

    Args:
        path: The `fit.json` that `--out` writes, its folder, or a file with the output of `--json`.

    Returns:
        The same `Family` as `FitResult.family`, with its shadowing, and Ω in the trace's unit.

    Raises:
        ValueError: If the file is not a single fit, is damaged, or is of a later format.
        OSError: If it cannot be read.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "fit.json")
    ...     _ = path.write_text('{"family": "nakagami", "m": 2, "omega": 1, "max_doppler": 9}')
    ...     load_family(path)
    nakagami(m=2.0, omega=1.0)
    """
    return fitted_family(*read_fit(path))
