"""The formulas of each general family, in a module of the family's name.

Such a module has a class `Formulas`, which extends `Envelope`. Every op is built on its methods.
"""

import importlib

from etamu_tf._core.records.family import Family
from etamu_tf.analytic._families._envelope import Envelope


def formulas_of(family: Family) -> type[Envelope]:
    """For a general family."""
    return importlib.import_module(f"{__name__}.{family.name}").Formulas


def envelope_of(family: Family, tabulate: bool = False) -> Envelope:
    """For a general family whose values are float64 tensors."""
    return formulas_of(family)(family, tabulate)
