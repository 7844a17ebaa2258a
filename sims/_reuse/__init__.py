"""Which stored fits still hold: their conditions, the replay, and the decision."""
