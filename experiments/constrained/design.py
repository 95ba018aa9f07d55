"""What a design problem is, and the list that `structures`, `machines` and `processes` add to."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Design(NamedTuple):
    bounds: np.ndarray
    """A row of low and high for each variable."""
    outputs: Callable
    """From a point to the objective, the ratios that must be at most 1, and those that must be 1."""


DESIGNS = {}


def design(*bounds):
    def enrol(outputs):
        DESIGNS[outputs.__name__.replace("_", " ")] = Design(np.array(bounds, float), outputs)
        return outputs

    return enrol
