"""Write the tutorial's made-up tables: a small orchard and a large vineyard."""

import numpy as np
import pandas as pd

rng = np.random.default_rng(0)


def field(rows: int, effects: dict[str, float], idle: str, response: str) -> pd.DataFrame:
    """Three measurements that matter, and thirty that do not."""
    names = [*effects, *(f"{idle}_{j}" for j in range(1, 31))]
    table = pd.DataFrame(rng.normal(10, 2, (rows, len(names))), columns=names)
    table[response] = 50 + table[list(effects)] @ pd.Series(effects) + rng.normal(0, 4, rows)
    return table.round(2)


orchard = field(45, {"sun": 3, "water": 3, "frost": -3}, "soil", "apples")
orchard[:40].to_csv("orchard.csv", index=False)
orchard[40:].drop(columns="apples").to_csv("new_trees.csv", index=False)
vineyard = field(400, {"warmth": 3, "mildew": -3, "compost": 3}, "leaf", "grapes")
vineyard.to_csv("vineyard.csv", index=False)
