"""The result of a fit."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from etamu_tf.measure._fitting._file import FORMAT_VERSION


@dataclass(frozen=True)
class ModelComparison:
    """How another model's own best fit compares with the η-μ fit.

    Attributes:
        parameters: Its shape parameters: `q` (Hoyt), `m` (Nakagami), linear `k` (Rice), `sigma_db`
            (lognormal), or `alpha` and `mu` (α-μ).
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
    """What `fit` found. All values are Python numbers.

    Attributes:
        eta: In format 1 and at most 1; 1/η gives the same envelope.
        mu: μ.
        omega: The mean power, in the square of the envelope's unit.
        max_doppler: In Hz, under the Jakes spectrum. None without a sampling frequency, or if the
            envelope never crosses a level.
        intervals: (low, high) for each of those four that is known. They span both optima where
            the data allow both.
        alternative: `eta`, `mu` and `deviance` of the likelihood's other optimum, if it has one.
            An `eta` of 0 is the limit in which the model is Nakagami-m with m = μ. A negative
            `deviance` says that it is the higher one, by less than the data can tell.
        ambiguous: The data allow the other optimum too, or values of η ten times apart.
        models: A `ModelComparison` for "rayleigh", "hoyt", "nakagami", "rice", "lognormal" and
            "alpha_mu".
        cdf_error: The largest difference between the measured and the fitted CDF.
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

    eta: float
    mu: float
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

    @property
    def parameters(self) -> dict[str, float]:
        """Keyword arguments for the layers and channels; `max_doppler` only if it is known."""
        doppler = {} if self.max_doppler is None else {"max_doppler": self.max_doppler}
        return {"eta": self.eta, "mu": self.mu, "omega": self.omega, **doppler}

    def to_dict(self) -> dict[str, Any]:
        """The fit as plain data, for JSON and `load_fit`.

        Returns:
            A dict of the fields and `format_version`. `pooled` is there only if it is true.
        """
        fields = dataclasses.asdict(self)
        if not self.pooled:
            del fields["pooled"]
        return {"format_version": FORMAT_VERSION, **fields}
