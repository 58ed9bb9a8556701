from etamu_tf._link.comparison import plot_results as plot_results
from etamu_tf._link.report import plot_report as plot_report
from etamu_tf._link.results import LinkResult as LinkResult, load_results as load_results
from etamu_tf._link.simulate import simulate_link as simulate_link

from ._correlation import spatial_corr_3gpp as spatial_corr_3gpp
from ._covariance import covariance_matrices as covariance_matrices
from ._export import write_tdl as write_tdl
from ._sionna1 import (
    EtaMuChannel as EtaMuChannel,
    EtaMuFlatFadingChannel as EtaMuFlatFadingChannel,
    EtaMuGenerateFlatFadingChannel as EtaMuGenerateFlatFadingChannel,
    EtaMuTDL as EtaMuTDL,
)
from ._sionna1_ofdm import (
    EtaMuGenerateOFDMChannel as EtaMuGenerateOFDMChannel,
    EtaMuOFDMChannel as EtaMuOFDMChannel,
)
