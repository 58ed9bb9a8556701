"""Which Sionna is installed, found without importing it."""

from importlib import metadata

_INSTALL_1 = "pip install 'sionna>=1.2.1,<2'"


def is_sionna_2() -> bool:
    """Raise ImportError for a release that the channel models cannot use."""
    version = _installed()
    release = tuple(int(part) for part in version.split(".")[:2])
    if release[0] != 1 and not (2, 1) <= release < (3,):
        raise ImportError(
            f"etamu-tf needs Sionna 1.x, or Sionna 2 from 2.1 on; found {version}. Run "
            f"{_INSTALL_1} for TensorFlow, or pip install 'sionna>=2.1,<3' for PyTorch"
        )
    return release[0] == 2


def require_sionna_1() -> None:
    if not (version := _installed()).startswith("1."):
        raise ImportError(
            f"the link simulation needs Sionna 1.x, which runs on TensorFlow; found {version}. "
            "Run it in an environment of its own, made by `pip install .` in a clone of etamu-tf"
        )


def _installed() -> str:
    """A Sionna with no record of its version is taken for the one that etamu-tf installs."""
    for distribution in ("sionna", "sionna-no-rt"):
        try:
            return metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
    return "1.2"
