"""From all the numbers in a list, to one for each report of a flow.

- `periods`: one frequency, and the span that is wanted.
- `repeats`: flows that are given twice, in several measures, or in total and in parts.
- `units`: one currency and one scale.
- `products`: products added up, or gathered in groups, each counted once.
"""
