"""Send a real latent tensor over η-μ fading in plain PyTorch, and train through the channel.

Two real numbers make one complex symbol, and each example's symbols are scaled to a mean power of
1. With Ω = 1, the SNR is then Es/N0 on each branch, and the complex noise has the variance
no = 10^(−SNR/10). The receiver knows the channel.
"""

import torch

from etamu_tf.torch import Combiner, EtaMuFading

SOURCE, SYMBOLS = 4, 8


class Autoencoder(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.encoder, self.decoder = network(SOURCE, 2 * SYMBOLS), network(2 * SYMBOLS, SOURCE)
        self.channel = EtaMuFading(0.5, 0.67, 1.0, 100.0, 1e3, num_branches=2, phase="uniform")
        self.combiner = Combiner("mrc")

    def forward(self, source: torch.Tensor, snr_db: float) -> torch.Tensor:
        x = torch.view_as_complex(self.encoder(source).unflatten(-1, [SYMBOLS, 2]))
        x = x / x.abs().square().mean(-1, keepdim=True).sqrt()
        no = 10 ** (-snr_db / 10)
        z, gain = self.combiner(*self.channel(x, no))
        estimate = z * gain / (gain**2 + no)  # the LMMSE estimate of x
        return self.decoder(torch.view_as_real(estimate).flatten(-2))


def network(inputs: int, outputs: int) -> torch.nn.Module:
    layers = torch.nn.Linear(inputs, 64), torch.nn.GELU(), torch.nn.Linear(64, outputs)
    return torch.nn.Sequential(*layers)


def main(steps: int = 1000, snr_db: float = 10.0) -> float:
    """The mean-square error of a Gaussian source of unit variance, after training."""
    torch.manual_seed(1)
    model = Autoencoder()
    optimizer = torch.optim.Adam(model.parameters(), 3e-3)
    for _ in range(steps):
        source = torch.randn(256, SOURCE)
        optimizer.zero_grad()
        torch.nn.functional.mse_loss(model(source, snr_db), source).backward()
        optimizer.step()
    with torch.no_grad():
        source = torch.randn(10_000, SOURCE)
        return torch.nn.functional.mse_loss(model(source, snr_db), source).item()


if __name__ == "__main__":
    print(f"mean-square error at 10 dB: {main():.4f}")
