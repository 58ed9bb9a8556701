"""The formulas of each general family, in a module of the family's name.

Such a module has a class `Formulas`, which extends `Envelope`. Every op is built on its methods.
`_lognormal` puts any of them under lognormal shadowing.
"""

import importlib

from etamu_tf._family import Family, is_shadowed
from etamu_tf._tensors import without_autograph
from etamu_tf.analytic._families import _lognormal
from etamu_tf.analytic._families._envelope import Envelope


@without_autograph
def formulas_of(family: Family) -> type[Envelope]:
    """For a general family."""
    formulas = importlib.import_module(f"{__name__}.{family.name}").Formulas
    return _lognormal.over(formulas) if is_shadowed(family) else formulas


def envelope_of(family: Family, tabulate: bool = False) -> Envelope:
    """For a general family whose values are float64 tensors."""
    return formulas_of(family)(family, tabulate)
