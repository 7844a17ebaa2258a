"""How many actors of each kind the nodes can hold."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

Amounts: TypeAlias = Mapping[str, float]  # by the names of Ray's resources


class Wish(NamedTuple):
    needs: Amounts  # of one actor
    n_actors: int
    placed: Counter[str]  # by node, the actors that it has


def how_many_fit(needs: Amounts, free: Amounts) -> int:
    return min(math.floor(free.get(name, 0) / amount + 1e-9) for name, amount in needs.items())


def allot(wishes: Sequence[Wish], nodes: Mapping[str, Amounts], most: float) -> list[Counter[str]]:
    """For each wish in turn, its actors by node. They stay where they are, as far as they can."""
    free = {node: dict(amounts) for node, amounts in nodes.items()}
    allotments = []
    for needs, count, placed in wishes:
        allotted, wanted = Counter[str](), int(min(count, most))
        for node, limit in (*placed.items(), *dict.fromkeys(free, wanted).items()):
            if node in free and (more := min(limit, wanted, how_many_fit(needs, free[node]))):
                allotted[node] += more
                wanted, most = wanted - more, most - more
                for name, amount in needs.items():
                    free[node][name] -= more * amount
        allotments.append(allotted)
    return allotments
