"""The record that says which distribution is meant, and the declarations behind it.

`etamu_tf.families` declares each parameter and each family once. The checks, the flags, the
setters, the trainable weights and the stored settings all read those declarations.
This module does not import TensorFlow.
"""

import dataclasses
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from etamu_tf._core import checks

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
    # A general family has a module of its name in `analytic/_families` and in `fading/_families`.
    general: Callable[..., "Family"] | None = None


DEFINITIONS: dict[str, Definition] = {}
PARAMETERS: dict[str, Parameter] = {}

MAX_DOPPLER = Parameter(
    "max_doppler",
    "Doppler",
    "The maximum Doppler shift in Hz, >= 0. Zero gives block fading.",
    checks.NON_NEGATIVE,
    (-69, 69),
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Family:
    """A fading distribution with the values of its parameters, as `etamu_tf.families` makes it.

    Each parameter is an attribute. A special case also has those of its general family. A value
    that is a variable is read anew whenever the family is used.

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
            values = self.parameters if name in self.parameters else general(self).parameters
            if name in values:
                return values[name]
        raise AttributeError(f"this family has no attribute {name!r}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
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
    title: str, *parameters: Parameter, general: Callable[..., Family] | None = None
) -> Callable[[_Constructor], _Constructor]:
    """Make a constructor's family known to the whole package."""

    def register(constructor: Any) -> Any:
        name = constructor.__name__
        DEFINITIONS[name] = Definition(name, title, parameters, constructor, general)
        for parameter in parameters:
            PARAMETERS.setdefault(parameter.name, parameter)
        return constructor

    return register


def checked_family(name: str, values: Mapping[str, Any], format: int = 1) -> Family:
    """The family with these `values`, in their declared order. Optional ones may be None."""
    checks.check_choice("format", format, (1, 2))
    parameters = DEFINITIONS[name].parameters
    names = [x.name for x in parameters if not x.optional or values.get(x.name) is not None]
    family = Family(name, tuple((x, _kept(x, values.get(x))) for x in names), int(format))
    for parameter in declared(family):
        checks.check(parameter.name, values.get(parameter.name), parameter.domain)
    arrays = {x: checks.known_value(values[x]) for x in names}
    checks.check_broadcast({x: array.shape for x, array in arrays.items() if array is not None})
    return family


def declared(family: Family) -> list[Parameter]:
    """The declaration of each of the family's values, in their order."""
    own = {x.name: x for x in DEFINITIONS[family.name].parameters}
    found = [own[name] for name in family.parameters]
    return [(x.in_format_2 or x) if family.format == 2 else x for x in found]


def check_name(family: Family, name: str) -> None:
    if name not in family.parameters:
        listed = ", ".join(family.parameters)
        raise ValueError(f"the family {family.name} has the parameters {listed}; got {name}")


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
    return convert(**{name: _kept(name, x) for name, x in family.parameters.items()})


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
