from ._combined import (
    capacity as capacity,
    combined_afd as combined_afd,
    combined_ber as combined_ber,
    combined_cdf as combined_cdf,
    combined_lcr as combined_lcr,
    combined_power as combined_power,
    combined_ser as combined_ser,
)
from ._distribution import EtaMu as EtaMu
from ._envelope import (
    afd as afd,
    cdf as cdf,
    lcr as lcr,
    log_cdf as log_cdf,
    log_lcr as log_lcr,
    log_pdf as log_pdf,
    log_survival as log_survival,
    pdf as pdf,
    quantile as quantile,
    survival as survival,
    y_function as y_function,
)
from ._equivalents import (
    EgcEquivalent as EgcEquivalent,
    egc_equivalent as egc_equivalent,
    mrc_equivalent as mrc_equivalent,
)
from ._error_rates import ber as ber, ser as ser
from ._markov import MarkovChain as MarkovChain, markov_chain as markov_chain
from ._moments import estimate_mu as estimate_mu, mgf as mgf, moment as moment
from ._phase import (
    envelope_derivative_pdf as envelope_derivative_pdf,
    envelope_phase_pdf as envelope_phase_pdf,
    joint_pdf as joint_pdf,
    pcr as pcr,
    phase_derivative_pdf as phase_derivative_pdf,
    phase_pdf as phase_pdf,
)
