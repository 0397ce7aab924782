"""A model's data against the world's own history of the same country.

`series` compares units and levels, and `paths` how the series move from one period to the next.
"""

from worldlink.joining.comparing.series import Comparison, Finding, is_clearly_less, paired, rms

__all__ = ["Comparison", "Finding", "is_clearly_less", "paired", "rms"]
