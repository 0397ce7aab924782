"""Who is meant by a name or a code in the flows.

- `areas`: the country, or the group of countries, that a spelling stands for.
- `matching`: the node that it is in one world.
"""
