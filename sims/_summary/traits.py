"""How a measure is to be read. The report goes by these traits, and never by a measure's name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Traits:
    """
    Attributes
    ----------
    better : int
        1 if higher is better, −1 if lower is, and 0 if neither is known to be.
    liberal : int
        Likewise, the side of its nominal value on which a method claims too much.
    is_share, is_signed : bool
        Whether it lies between 0 and 1, or may lie on either side of 0. Two values of such a
        measure are compared by their difference, and those of any other by their ratio.
    can_be_bought : bool
        Whether any method can improve it by missing a nominal level.
    is_of_tests : bool
        Whether it counts rejections.
    log_of : str
        The label of the quantity of which it is the logarithm, if it is one.
    term : str
        What one replicate's term is called, where the measure is named for their mean.
    """

    label: str
    better: int = 0
    liberal: int = 0
    is_share: bool = False
    is_signed: bool = False
    can_be_bought: bool = False
    is_of_tests: bool = False
    log_of: str = ""
    term: str = ""
