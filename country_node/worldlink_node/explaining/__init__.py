"""A node's part in explaining a forecast: what happened, and how its model accounts for that."""
