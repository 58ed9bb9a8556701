"""Channel models for Sionna 1 or Sionna 2, whichever is installed, and the link simulation.

Names load on first use, so that bad settings are refused before TensorFlow loads.
"""

import importlib as _importlib

from etamu_tf._compat import startup as _startup

# The module of each name. `__init__.pyi` lists the same for mypy and editors. `lazy_loader` cannot
# read that list, since the link's names come from outside this package.
_MODULES = {
    "EtaMuChannel": "._sionna1",
    "EtaMuFlatFadingChannel": "._sionna1",
    "EtaMuGenerateFlatFadingChannel": "._sionna1",
    "EtaMuGenerateOFDMChannel": "._sionna1_ofdm",
    "EtaMuOFDMChannel": "._sionna1_ofdm",
    "EtaMuTDL": "._sionna1",
    "LinkResult": "etamu_tf._link.results",
    "covariance_matrices": "._covariance",
    "load_results": "etamu_tf._link.results",
    "plot_report": "etamu_tf._link.report",
    "plot_results": "etamu_tf._link.comparison",
    "simulate_link": "etamu_tf._link.simulate",
    "spatial_corr_3gpp": "._correlation",
    "write_tdl": "._export",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    if (module := _MODULES.get(name)) is None:
        raise AttributeError(f"No {__name__} attribute {name}")
    if module.startswith(("._sionna1", "._covariance")) and _startup.is_sionna_2():
        _startup.before_pytorch()
        module = module.replace("_sionna1", "_sionna2")
    return getattr(_importlib.import_module(module, __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
