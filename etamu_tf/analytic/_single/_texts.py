"""The passages that the docstrings of the analytic ops share."""

TEXTS = {
    "r": "The level, a linear amplitude >= 0.",
    "r_dot": "The envelope's time derivative, in amplitude per second.",
    "theta": "The phase in radians.",
    "theta_dot": "The phase's time derivative, in radians per second.",
    "mu": "μ: half the number of multipath clusters, from 0.001 to 100,000.",
    "omega": "Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.",
    "max_doppler": "The maximum Doppler shift in Hz, >= 0.",
    "num_bits_per_symbol": (
        "An int: 1 for BPSK, an even number up to 16 for square QAM, or up to 6 for PSK."
    ),
    "modulation": '"qam" or "psk". Both are Gray-coded.',
    "tensor": """
    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).
    """,
    "errors": """
    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.
    """,
}
