from ._export import write_tdl as write_tdl
from ._levels import spatial_corr_3gpp as spatial_corr_3gpp
from ._link._folder import load_results as load_results
from ._link._report import plot_report as plot_report
from ._link._result import LinkResult as LinkResult
from ._link._simulate import simulate_link as simulate_link
from ._sionna1 import (
    EtaMuChannel as EtaMuChannel,
    EtaMuFlatFadingChannel as EtaMuFlatFadingChannel,
    EtaMuGenerateFlatFadingChannel as EtaMuGenerateFlatFadingChannel,
    EtaMuTDL as EtaMuTDL,
)
