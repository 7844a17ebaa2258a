"""Write the tutorial's made-up tables: three groups of trees, with the same twelve measurements."""

import numpy as np
import pandas as pd

rng = np.random.default_rng(0)
MEASURED = ["sun", "water", "frost", "wind", "age", "height", "girth", "nitrogen", "potash"]
MEASURED += ["pruning", "bees", "aphids"]
EFFECTS = np.array([3, 2, -2, -1, 1, 1, 1, 1, 1, -1, 1, -1])


def trees(count: int, effects: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(rng.normal(10, 2, (count, len(MEASURED))), columns=MEASURED).round(1)
    apples = 100 + (table - 10) @ effects + rng.normal(0, 3, count)
    table["soil"] = rng.choice(["clay", "loam", "sand"], count)
    return table.assign(apples=(apples + 6 * (table["soil"] == "loam")).round())


orchard = trees(27, EFFECTS)
orchard[:24].to_csv("orchard.csv", index=False)
orchard[24:].drop(columns="apples").to_csv("new_trees.csv", index=False)
# The valley's trees respond nearly as ours do, and those under glass in a way of their own.
trees(400, EFFECTS + rng.normal(0, 0.1, EFFECTS.size)).to_csv("valley.csv", index=False)
trees(400, rng.normal(0, 1.5, EFFECTS.size)).to_csv("greenhouse.csv", index=False)
