"""Reads downloads of the IMF's World Economic Outlook.

- `header`: which column holds what, in each layout that the IMF has used.
- `rows`: the rows that are wanted, with their numbers as written.
- `frames`: those rows as one table a subject, in the WEO's usual units.
- `plausibility`: whether the numbers can be right in those units.
- `vintages`: which edition a file is.
- `reading`: these steps in order.
"""

from worldlink.outlook.outlook import Outlook, Vintage
from worldlink.outlook.reading import read_outlook

__all__ = ["Outlook", "Vintage", "read_outlook"]
