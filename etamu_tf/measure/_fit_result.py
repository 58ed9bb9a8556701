"""The result of a fit, and fits that were stored. Nothing here loads TensorFlow."""

import dataclasses
import itertools
import os
from dataclasses import dataclass
from typing import Any

from etamu_tf._family import Family
from etamu_tf._fitting.stored import (
    FORMAT_VERSION,
    SHADOWING,
    SHAPE_PARAMETERS,
    fitted_family,
    read_fit,
)


@dataclass(frozen=True)
class ModelComparison:
    """How another model's own best fit compares with that of the fitted family.

    Attributes:
        parameters: Its shape parameters: `q` (Hoyt), `m` (Nakagami), linear `k` (Rice), `sigma_db`
            (lognormal), or `mu` with `alpha`, `kappa` or `eta`.
        deviance: Twice the log-likelihood by which it trails, scaled for correlated samples.
            Negative if it leads.
        verdict: "worse", "as good" or "better", at the fit's confidence.

    >>> ModelComparison({"m": 1.9}, 0.4, "as good").parameters["m"]
    1.9
    """

    parameters: dict[str, float]
    deviance: float
    verdict: str


@dataclass(frozen=True)
class FitResult:
    """What `fit` found. All values are Python numbers. A parameter of another family is None.

    Attributes:
        family_name: "eta-mu", "kappa-mu", "alpha-mu", "rice" or "nakagami".
        eta: In format 1 and at most 1; 1/η gives the same envelope.
        mu: μ, in the family's own convention.
        kappa, alpha, k, m: κ, α, Rice's linear K-factor, and Nakagami's m.
        sigma_db: The standard deviation in dB of the shadowing that was removed. It is None
            without a `shadowing_window`, and 0 if fading explains all that was removed.
        shadowing_time: Its correlation time in seconds, or None if it is constant within a row.
        omega: The mean power, in the square of the envelope's unit.
        max_doppler: In Hz, under the Jakes spectrum. None without a sampling frequency, or if the
            envelope never crosses a level.
        intervals: (low, high) for each of those values that is known. In η-μ they span both
            optima where the data allow both.
        alternative: `eta`, `mu` and `deviance` of the other optimum of η-μ, if it has one.
            An `eta` of 0 is the limit in which the model is Nakagami-m with m = μ. A negative
            `deviance` says that it is the higher one, by less than the data can tell.
        ambiguous: The data allow the other optimum too, or values of η ten times apart.
        models: A `ModelComparison` for "rayleigh", "hoyt", "nakagami", "rice", "lognormal",
            "alpha_mu", "kappa_mu" and "eta_mu", apart from the fitted family.
        cdf_error: The largest difference between the measured and the fitted CDF.
        adequate: Whether the family describes the trace, or None if that is too short to tell.
        num_samples: The number of samples.
        independent_samples: Roughly how many independent samples they are worth.
        sampling_frequency, shadowing_window, confidence: As given to `fit`.
        notes: What the data cannot tell apart, in words.
        warnings: Reasons to distrust the fit, in words.
        pooled: Whether `fit` was given `pool`.

    >>> import numpy as np
    >>> from etamu_tf import fit
    >>> result = fit(np.random.default_rng(0).rayleigh(size=2000))
    >>> sorted(result.parameters), result.models["rayleigh"].verdict
    (['eta', 'mu', 'omega'], 'as good')
    """

    eta: float | None
    mu: float | None
    omega: float
    max_doppler: float | None
    intervals: dict[str, tuple[float, float]]
    alternative: dict[str, float] | None
    ambiguous: bool
    models: dict[str, ModelComparison]
    cdf_error: float
    num_samples: int
    independent_samples: float
    sampling_frequency: float | None
    shadowing_window: float | None
    confidence: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    pooled: bool = False
    family_name: str = "eta-mu"
    kappa: float | None = None
    alpha: float | None = None
    k: float | None = None
    m: float | None = None
    sigma_db: float | None = None
    shadowing_time: float | None = None
    adequate: bool | None = None

    @property
    def parameters(self) -> dict[str, float]:
        """The family's own parameters, and `max_doppler` if it is known. Shadowing is left out.

        For η-μ they are keyword arguments of the layers and channels.
        """
        return self._known(*SHAPE_PARAMETERS[self.family_name], "omega", "max_doppler")

    @property
    def family(self) -> Family:
        """The fitted distribution with its shadowing, for any `family=` keyword."""
        return fitted_family(self.family_name, self.parameters | self._known(*SHADOWING))

    def to_dict(self) -> dict[str, Any]:
        """The fit as plain data, for JSON, `load_fit` and `load_family`.

        Returns:
            A dict of the fields and `format_version`, with `family_name` as `family`. Parameters
            that do not apply are left out, and `pooled` is there only if it is true.
        """
        fields = dataclasses.asdict(self)
        stored = {"format_version": FORMAT_VERSION, "family": fields.pop("family_name")}
        stored |= self.parameters | {"max_doppler": self.max_doppler} | self._known(*SHADOWING)
        absent = {
            *itertools.chain(*SHAPE_PARAMETERS.values()),
            *SHADOWING,
            *["pooled"] * (not self.pooled),
        }
        return stored | {name: x for name, x in fields.items() if name not in absent}

    def _known(self, *names: str) -> dict[str, float]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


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
