"""How many actors the memory allows: fewer once it has run out, and more again when all is calm."""

import math
import time

_FIRST_CALM, _LONGEST_CALM = 3.0, 600.0  # seconds


class MemoryLimit:
    """Each raise that ends in another shortage doubles the wait for the next.

    Attributes
    ----------
    most : float
        The number of actors, which is infinite while there is no limit.
    """

    def __init__(self) -> None:
        self.most = math.inf
        self._calm = _FIRST_CALM
        self._since = 0.0
        self._was_raised = False

    def lower(self, n_actors: int) -> None:
        if self._was_raised:
            self._calm = min(2 * self._calm, _LONGEST_CALM)
        self.most = max(min(self.most, n_actors), 1)
        self._since, self._was_raised = time.monotonic(), False

    def relax(self, longest_fit: float) -> None:
        """It waits for twice the `longest_fit` too, as memory may run out only at a fit's end."""
        now = time.monotonic()
        if self.most < math.inf and now - self._since > max(self._calm, 2 * longest_fit):
            self.most = 2 * self.most
            self._since = now
            self._was_raised = True
