"""A first study: does a trimmed mean beat the mean when the tails are heavy?

The setting draws data, each method analyses it, and experiment/my_study.yaml lists both. In this
folder, `cstl-sim --config-dir . experiment=my_study` runs it, and so does `python my_study.py`.
"""

from pathlib import Path

import numpy as np

import sims


def heavy_tails(rng: np.random.Generator, n: int, df: float) -> sims.Draw:
    """A sample from Student's t round 1. The YAML file's grid gives `n` and `df`."""
    return sims.Draw(data=1 + rng.standard_t(df, size=n), truth={"centre": 1.0})


def trimmed_mean(data: np.ndarray, trim: float) -> sims.Estimate:
    """The mean without a share `trim` at each end, with Tukey and McLaughlin's standard error."""
    n, cut = len(data), int(trim * len(data))
    kept = np.sort(data)[cut : n - cut]
    error = data.clip(kept[0], kept[-1]).std(ddof=1) * n**0.5 / len(kept)
    return sims.Estimate(
        values={"centre": kept.mean()},
        standard_error={"centre": error},
        df={"centre": len(kept) - 1},
    )


if __name__ == "__main__":
    sims.run("experiment=my_study", config_dir=Path(__file__).parent)
