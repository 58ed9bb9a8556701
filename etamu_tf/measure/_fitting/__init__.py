"""From an envelope to η, μ, Ω and the Doppler."""
