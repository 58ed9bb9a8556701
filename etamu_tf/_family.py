"""`Family`, which says which distribution is meant, and the declarations behind it.

`etamu_tf.families` declares each parameter and each family once. The checks, the flags, the
setters, the trainable weights and the stored settings all read those declarations.
`family_of` turns the arguments `eta`, `mu`, `omega`, `format` and `family` into one `Family`.
This module does not import TensorFlow.
"""

import dataclasses
import functools
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from etamu_tf import _checks as checks, _distributions as distributions

_Constructor = TypeVar("_Constructor")


@dataclasses.dataclass(frozen=True)
class Parameter:
    """One real parameter of a channel."""

    name: str
    symbol: str  # in print
    text: str  # for docstrings and for the help of the commands
    domain: checks.Domain
    # A trainable parameter is the exponential of its weight, which is kept within these bounds.
    # With None, the weight is the parameter itself.
    log_range: tuple[float, float] | None
    optional: bool = False  # whether it may be None
    needs: str | None = None  # another parameter, without which this one has no meaning
    shared: bool = False  # whether it describes shadowing that several antennas share
    gradual: bool = True  # whether it may change while a stream goes on
    generated: checks.Domain | None = None  # the part of the domain that the generator covers
    # Whether the parameter is a correlation coefficient, which is trained as tanh(weight/2).
    is_correlation: bool = False
    in_format_2: "Parameter | None" = None  # what it means in that format, if that differs


@dataclasses.dataclass(frozen=True)
class Definition:
    """A family, or a special case of one."""

    name: str  # of its constructor
    title: str  # in print
    parameters: tuple[Parameter, ...]
    constructor: Callable[..., "Family"]
    # For a special case: from its values by keyword, to the same distribution in a general family.
    # A general family is listed in `analytic._formulas.FORMULAS` and `fading._generate.GENERATORS`.
    general: Callable[..., "Family"] | None = None
    # Whether the output of MRC over M identical branches is of this family, with M·μ and M·Ω.
    additive: bool = False
    # Whether its parameters and `format` are keywords of the public functions, as those of η-μ are.
    # Such a family is stored under those keywords, and without its name.
    has_keywords: bool = False
    presets: Mapping[str, Mapping[str, float]] = dataclasses.field(default_factory=dict)


DEFINITIONS: dict[str, Definition] = {}
PARAMETERS: dict[str, Parameter] = {}

MAX_DOPPLER = Parameter(
    "max_doppler",
    "Doppler",
    "The maximum Doppler shift in Hz, >= 0. Zero gives block fading.",
    checks.NON_NEGATIVE,
    (-69, 69),
)
# Any family may have these, which `families.shadowed` adds.
LOGNORMAL = (
    Parameter(
        "sigma_db",
        "σ (dB)",
        "The standard deviation of lognormal shadowing in dB, >= 0.",
        checks.NON_NEGATIVE,
        (-12, 3.6),
        optional=True,
        shared=True,
        generated=checks.closed(0, 40),
    ),
    Parameter(
        "shadowing_time",
        "shadowing time (s)",
        "The correlation time of that shadowing in seconds, > 0. Without one, the shadowing is "
        "constant within each realisation.",
        checks.POSITIVE,
        (-20, 20),
        optional=True,
        needs="sigma_db",
    ),
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Family:
    """A fading distribution with the values of its parameters, as `etamu_tf.families` makes it.

    Each parameter is an attribute, which is None for an optional one that was not given. A special
    case also has those of its general family. A value that is a variable is read anew whenever the
    family is used. For the Sionna models a value may also be a scalar distribution, from which each
    example draws its own.

    Its support may have no upper end, and a draw that the generator or the family refuses is then
    an error, or NaN in a graph. Where TensorFlow Probability does not state the support, as for a
    mixture, 65,536 draws stand for it. One with no quantile function is sampled under XLA, which
    can fail for `Poisson`. No gradient reaches a distribution's own parameters.

    Attributes:
        name: The name of its constructor, such as "eta_mu".
        format: The format of η, 1 or 2.

    >>> from etamu_tf import families
    >>> family = families.nakagami(3.0)
    >>> family.m, family.mu, family.replace(omega=2.0)
    (3.0, 1.5, nakagami(m=3.0, omega=2.0))
    """

    name: str
    _values: tuple[tuple[str, Any], ...]
    format: int = 1

    @property
    def parameters(self) -> dict[str, Any]:
        """The values by name. An optional parameter that was not given is left out."""
        return dict(self._values)

    def replace(self, **parameters: Any) -> "Family":
        """The same family with other values.

        Args:
            **parameters: New values of some of its parameters, of any shapes that broadcast.

        Returns:
            A new `Family`.

        Raises:
            ValueError: If the family has no such parameter, or a value is outside its range.
        """
        for name in parameters:
            check_name(self, name)
        return checked_family(self.name, self.parameters | parameters, self.format)

    def __getattr__(self, name: str) -> Any:
        if name in PARAMETERS:
            if name in parameter_names(self.name):
                return self.parameters.get(name)
            if not is_general(self):
                return getattr(general(self), name)
        raise AttributeError(f"this family has no attribute {name!r}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        if is_shadowed(self):
            return f"shadowed({unshadowed(self)!r}, {self.sigma_db!r}, {self.shadowing_time!r})"
        listed = [f"{name}={value!r}" for name, value in self._values]
        if self.format != 1:
            listed.append(f"format={self.format}")
        return f"{self.name}({', '.join(listed)})"

    def _identity(self) -> Any:
        """Numbers and arrays count by their values, and tensors by their identity."""
        values = [
            (name, (np.shape(x), *np.ravel(x).tolist()) if _is_plain(x) else id(x))
            for name, x in self._values
        ]
        return self.name, self.format, *values

    # With these two, `tf.function` and `tf.nest` see the tensors inside a family.
    def __tf_flatten__(self) -> tuple["Structure", tuple[Any, ...]]:
        return split(self)

    @classmethod
    def __tf_unflatten__(cls, structure: "Structure", values: Any) -> "Family":
        return structure.filled(values)


class Structure(NamedTuple):
    """A family without its values."""

    name: str
    names: tuple[str, ...]  # of its parameters
    format: int

    def filled(self, values: Any) -> Family:
        return Family(self.name, tuple(zip(self.names, values, strict=True)), self.format)


def split(family: Family) -> tuple[Structure, tuple[Any, ...]]:
    values = family.parameters
    return Structure(family.name, tuple(values), family.format), tuple(values.values())


def define(
    title: str, *parameters: Parameter, **options: Any
) -> Callable[[_Constructor], _Constructor]:
    """Make a constructor's family known to the whole package. The `options` go to `Definition`."""

    def register(constructor: Any) -> Any:
        name, declarations = constructor.__name__, (*parameters, *LOGNORMAL)
        DEFINITIONS[name] = Definition(name, title, declarations, constructor, **options)
        for parameter in declarations:
            PARAMETERS.setdefault(parameter.name, parameter)
        return constructor

    return register


def definition_of(family: Family) -> Definition:
    return DEFINITIONS[family.name]


def parameter_names(name: str) -> list[str]:
    """Of the family with this name, the optional ones included."""
    return [parameter.name for parameter in DEFINITIONS[name].parameters]


def checked_family(name: str, values: Mapping[str, Any], format: int = 1) -> Family:
    """The family with these `values`, in their declared order. Optional ones may be None."""
    checks.check_choice("format", format, (1, 2))
    parameters = DEFINITIONS[name].parameters
    names = [x.name for x in parameters if not x.optional or values.get(x.name) is not None]
    family = Family(name, tuple((x, _kept(x, values.get(x))) for x in names), int(format))
    for parameter in declared(family):
        distributions.check(parameter.name, values.get(parameter.name), parameter.domain)
    check_complete(family)
    arrays = {
        x: checks.known_value(values[x]) for x in names if not checks.is_distribution(values[x])
    }
    checks.check_broadcast({x: array.shape for x, array in arrays.items() if array is not None})
    return family


def declared(family: Family) -> list[Parameter]:
    """The declaration of each of the family's values, in their order."""
    own = {x.name: x for x in DEFINITIONS[family.name].parameters}
    found = [own[name] for name in family.parameters]
    return [(x.in_format_2 or x) if family.format == 2 else x for x in found]


def check_name(family: Family, name: str) -> None:
    if name not in parameter_names(family.name):
        listed = ", ".join(family.parameters)
        raise ValueError(f"the family {family.name} has the parameters {listed}; got {name}")


def has_parameter(family: Family, name: str) -> bool:
    """Whether it is one of the family's attributes: optional, or of its general family, too."""
    return name in parameter_names(family.name) or name in parameter_names(general_name(family))


def check_complete(family: Family) -> None:
    for parameter in declared(family):
        if parameter.needs is not None and parameter.needs not in family.parameters:
            value = reprlib.repr(family.parameters[parameter.name])
            raise ValueError(
                f"{parameter.name} needs {parameter.needs}; got {parameter.name}={value} without it"
            )


def check_generated(family: Family) -> None:
    """Raise unless the known values are inside the ranges that the generator covers."""
    for parameter, value in zip(declared(family), family.parameters.values(), strict=True):
        checks.check(parameter.name, value, parameter.generated or parameter.domain)


def with_values(family: Family, **values: Any) -> Family:
    """As `Family.replace`, with no checks."""
    return Family(family.name, tuple((family.parameters | values).items()), family.format)


def mapped(function: Callable[[str, Any], Any], family: Family) -> Family:
    """The family with `function(name, value)` in place of each value."""
    return with_values(family, **{n: function(n, x) for n, x in family.parameters.items()})


def is_general(family: Family) -> bool:
    return DEFINITIONS[family.name].general is None


def general(family: Family) -> Family:
    """A special case as a member of its general family."""
    convert = DEFINITIONS[family.name].general
    if convert is None:
        return family
    own = without_distributions(unshadowed(family)).parameters
    shadowing = {name: x for name, x in family.parameters.items() if name not in own}
    return with_values(convert(**{name: _kept(name, x) for name, x in own.items()}), **shadowing)


def general_name(family: Family) -> str:
    """That of `general(family)`, which needs none of the values."""
    return _general_name(family.name)


@functools.cache
def _general_name(name: str) -> str:
    required = [x.name for x in DEFINITIONS[name].parameters if not x.optional]
    return general(Family(name, tuple((x, 1.0) for x in required))).name


def without_distributions(family: Family) -> Family:
    """The same family, or an error if it holds one."""
    for name, value in family.parameters.items():
        checks.refuse_distribution(name, value)
    return family


def is_shadowed(family: Family) -> bool:
    """Whether it has lognormal shadowing."""
    return "sigma_db" in family.parameters


def unshadowed(family: Family) -> Family:
    return without(family, *(parameter.name for parameter in LOGNORMAL))


def without(family: Family, *names: str) -> Family:
    kept = tuple((name, x) for name, x in family.parameters.items() if name not in names)
    return Family(family.name, kept, family.format)


def as_settings(family: Family) -> dict[str, Any]:
    """The family as flat settings, for a model that stores each value by itself."""
    return {"family": family.name, **family.parameters, "format": family.format}


def from_settings(settings: Mapping[str, Any]) -> Family:
    """The inverse of `as_settings`, with no checks. Settings that name no family are of η-μ."""
    name = settings.get("family", "eta_mu")
    parameters = DEFINITIONS[name].parameters
    names = [x.name for x in parameters if not x.optional or settings.get(x.name) is not None]
    return Family(name, tuple((x, settings.get(x)) for x in names), settings.get("format", 1))


def _is_plain(value: Any) -> bool:
    return isinstance(value, int | float | np.ndarray | np.generic)


def _kept(name: str, value: Any) -> Any:
    """A list or an array as an array that nobody can change. Anything else is kept as it is."""
    if isinstance(value, np.ndarray) and value.flags.owndata and not value.flags.writeable:
        return value
    if isinstance(value, list | tuple | np.ndarray) and not checks.holds_tensor(value):
        try:
            value = np.array(value)
        except ValueError:
            message = f"{name} must be a rectangular array; got {reprlib.repr(value)}"
            raise ValueError(message) from None
        value.flags.writeable = False
    return value


class _DefaultFloat(float):
    """A default that can be told from the same number when a caller passes it."""


class _DefaultInt(int):
    """Likewise."""


OMEGA: float = _DefaultFloat(1.0)
RAYLEIGH_MU: float = _DefaultFloat(0.5)
FORMAT: int = _DefaultInt(1)


def is_given(value: Any) -> bool:
    return value is not None and not isinstance(value, _DefaultFloat | _DefaultInt)


def family_of(family: Any, eta: Any, mu: Any, omega: Any = OMEGA, format: Any = FORMAT) -> Family:
    """The family that the caller means. Its values are checked where they are used."""
    return without_distributions(random_family_of(family, eta, mu, omega, format))


def random_family_of(family: Any, eta: Any, mu: Any, omega: Any, format: Any) -> Family:
    """As `family_of`, where a value may be a distribution."""
    if family is not None:
        refuse_beside_family(eta=eta, mu=mu, omega=omega, format=format)
        return as_family(family)
    if isinstance(eta, Family):
        raise TypeError(f"eta must be real; got {eta!r}. Pass a family by its keyword, family=")
    if eta is None or mu is None:
        raise TypeError(
            f"give eta and mu, or family; got eta={reprlib.repr(eta)}, mu={reprlib.repr(mu)}"
        )
    checks.check_choice("format", format, (1, 2))
    values = {"eta": eta, "mu": mu, "omega": omega}
    plain = [(name, float(x) if isinstance(x, _DefaultFloat) else x) for name, x in values.items()]
    return Family("eta_mu", tuple(plain), int(format))


def family_or_rayleigh(family: Any, eta: Any, mu: Any, omega: Any, format: Any) -> Family:
    """As `random_family_of`, where the components have equal powers unless `eta` is given."""
    if family is None and eta is None:
        eta = 0.0 if format == 2 else 1.0
    return random_family_of(family, eta, mu, omega, format)


def as_family(family: Any) -> Family:
    if not isinstance(family, Family):
        raise TypeError(
            "family must come from etamu_tf.families, such as families.nakagami(2.0); got "
            f"{reprlib.repr(family)}"
        )
    return family


def refuse_beside_family(**arguments: Any) -> None:
    for name, value in arguments.items():
        if is_given(value):
            raise ValueError(
                f"give either family or {name}, since a family holds all its parameters; got "
                f"both, with {name}={reprlib.repr(value)}"
            )
