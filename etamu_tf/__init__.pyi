from . import analytic as analytic
from . import combining as combining
from . import fading as fading
from . import families as families
from . import layers as layers  # type: ignore[attr-defined]  # `layers/` is installed here
from . import measure as measure
from . import parameters as parameters
from . import plot as plot
from . import sionna as sionna
from .analytic import EtaMu as EtaMu
from .measure import crossing_statistics as crossing_statistics
from .measure import fit as fit
from .measure import phase_crossing_statistics as phase_crossing_statistics
from .measure import read_trace as read_trace

__version__: str
