"""From reports that overlap, to each flow once.

- `totals`: what is a sum of other rows, by its name and by `sums`.
- `groups`: the same for a total of the commodity groups.
- `mirror`: the exporter's report or the importer's.
- `remainders`: what is left of the totals, for the rest of the world.
"""
