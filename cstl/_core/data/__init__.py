"""A domain's rows, and the checks that they pass on their way in."""
