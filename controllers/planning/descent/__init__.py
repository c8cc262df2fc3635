"""Gradient descent through the model itself, for the days that no linear program describes exactly."""

from controllers.planning.course import Unadvised
from controllers.planning.descent.course import Ceiling
from controllers.planning.descent.search import Descent

__all__ = ["Ceiling", "Descent", "Unadvised"]
