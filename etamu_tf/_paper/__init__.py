"""The paper's figures and their data."""

from pathlib import Path

from tqdm import tqdm

from etamu_tf import _files as files, plot
from etamu_tf._paper import _figures, _tables


def write(folder: Path, realisations: int, seed: int) -> None:
    """Write each figure and its table as soon as it is ready, and print its largest deviations."""
    total = realisations * len(_tables.SIMULATED)
    with tqdm(total=total, desc="Simulating", unit=" traces", leave=False, disable=None) as bar:
        for drawn in _figures.figures(realisations, seed, bar.update):
            files.write_csv(folder / f"figure{drawn.number}.csv", drawn.table.to_dict("list"))
            plot.save(drawn.figure, folder / f"figure{drawn.number}.png")
            bar.write("\n  ".join([f"Figure {drawn.number}, largest deviation", *drawn.deviations]))
