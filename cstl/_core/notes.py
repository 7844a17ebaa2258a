"""The kinds of warning that a fit gives. Callers sort them by type, never by their wording."""


class DataNote(UserWarning):
    """What a fit found in its data or did with them. It holds for that fit alone."""


class GrossErrorWarning(DataNote):
    """A row was left out."""


class ExtrapolationWarning(DataNote):
    """A prediction was held within the limits of the training data."""


class NotConverged(UserWarning):
    """A solver stopped short of its tolerance. An estimator gives it as a ConvergenceWarning."""


class ChainsDisagree(NotConverged):
    """The sampler's chains have not mixed."""


class NoFiniteOptimum(NotConverged):
    """The loss keeps falling as some coefficients grow."""
