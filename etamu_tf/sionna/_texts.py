"""The texts of the arguments that the models of Sionna 1 and Sionna 2 share."""

_COMMON = {
    "num_rx": "The number of receivers.",
    "num_rx_ant": "The number of antennas of each receiver.",
    "num_tx": "The number of transmitters.",
    "num_tx_ant": "The number of antennas of each transmitter.",
    "spatial_corr_mat": """E[hᵢhⱼ*] over all pairs of antennas, with the transmit antenna varying
        fastest, or None. A Hermitian, positive semidefinite matrix with a unit diagonal, [...,
        num_rx_ant·num_tx_ant, num_rx_ant·num_tx_ant]. It overrides the next two.""",
    "rx_corr_mat": "Likewise for the receive antennas, [..., num_rx_ant, num_rx_ant].",
    "tx_corr_mat": """Likewise for the transmit antennas, [..., num_tx_ant, num_tx_ant]. The leading
        axes of all three broadcast to [batch, rx, tx, path].""",
    "precision": '"single" or "double". By default `sionna.phy.config.precision`.',
    "device": 'Where the gains are, such as "cuda:0". By default `sionna.phy.config.device`.',
    "continuous": "Whether successive calls continue one realisation, until `reset`.",
    "overlap": """With `continuous`, the number of steps at the end of a call that the next one
        draws again. By default those that a `TimeChannel` draws beyond its block, and otherwise
        none. Give it under `torch.compile`, where the model cannot see a `TimeChannel`.""",
    "mixing": """With "gains", E[hhᴴ] is given by the matrices. "clusters" gives them to the
        Gaussians beneath the gains, and each antenna keeps its exact distribution. None takes
        "clusters" for Rayleigh fading, for the model's phase, and for one path and one transmit
        antenna, and else "gains". It warns once where the two differ. `mixing_used` gives its
        choice. With a dominant component, as in Rice fading, the matrices are always those of the
        scattered waves alone.""",
    "kwargs": """The keywords of Sionna 0 that Sionna now ignores: `add_awgn`, `dtype`, `name` and
        `trainable`.""",
}
_BALANCED = """η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format
    2. By default the components have equal powers."""

CHANNEL = _COMMON | {
    "omega": "Ω: the mean power summed over the paths, >= 0.",
    "delays": """The delay of each path in seconds: [path], or for each example [batch, path] or
        [batch, rx, tx, path]. By default one path at 0.""",
    "powers": """The linear, relative power of each path, >= 0, in any of those shapes. Those of
        each link are scaled to sum to 1. By default they are equal.""",
}

TDL = _COMMON | {
    "delay_spread": """The rms delay spread in seconds: a number, a tensor or a variable, which is a
        scalar or [batch], or a scalar distribution. With that, only a call gives the delays. A
        profile with a number in its name has its own.""",
    "carrier_frequency": "The carrier frequency in Hz.",
    "num_sinusoids": "Accepted for `TDL`'s sake, and without effect.",
    "los_angle_of_arrival": "From the direction of travel to the line of sight, in radians.",
    "min_speed": """The lowest speed in m/s, a number or a scalar tensor or variable. Without a
        `max_speed`, it may be a scalar distribution of each example's speed.""",
    "max_speed": """The highest speed in m/s, a number or a scalar tensor or variable. Each example
        draws a speed between the two. By default it is `min_speed`.""",
    "eta": _BALANCED,
    "omega": "Ω: a factor on the profile's powers, >= 0.",
}

FLAT = _COMMON | {
    "num_tx_ant": "The number of transmit antennas.",
    "num_rx_ant": "The number of receive antennas.",
    "spatial_corr": """None, or a `KroneckerModel` or `PerColumnModel` whose matrices have unit
        diagonals. They give E[hᵢhⱼ*], as in Sionna.""",
    "return_channel": "Whether a call gives (y, h), and not y alone.",
    "eta": _BALANCED,
}

OFDM = _COMMON | {
    "channel_model": """An `EtaMuTDL` or an `EtaMuChannel`, which gives the family, the profile, the
        speeds and the antennas. With `per="tap"` it may be any `ChannelModel`.""",
    "resource_grid": "Sionna's `ResourceGrid`.",
    "normalize_channel": """Whether each link is scaled to unit power over its antennas and the
        grid. That changes the distribution, so leave it off.""",
    "return_channel": "Whether a call gives (y, h), and not y alone.",
    "per": """What fades as the family does. With "subcarrier" it is every resource element. With
        "tap" it is each path, and the gains are those of Sionna's block for the same seed. Their
        sum, a subcarrier, is nearly Rayleigh whatever μ is.""",
}

CALLS = {
    "x": """Complex symbols [batch, tx antenna]. With more axes, the matrices line up with the last
        but one, as in Sionna.""",
    "no": """The variance of the complex noise, a scalar or a tensor that broadcasts to y. None adds
        no noise.""",
}
