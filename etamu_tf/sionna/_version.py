"""The check that the installed Sionna runs on TensorFlow."""

from importlib import metadata


def require_sionna_1() -> None:
    """Raise ImportError for Sionna 0 or 2, without importing it."""
    for distribution in ("sionna", "sionna-no-rt"):
        try:
            version = metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
        if version.split(".")[0] != "1":
            raise ImportError(
                f"etamu-tf needs Sionna 1.x, which runs on TensorFlow; found {distribution} "
                f"{version}. Sionna 2 runs on PyTorch, and can take gains from `etamu_tf.fading`. "
                "For these models run: pip install 'sionna>=1.2.1,<2'"
            )
