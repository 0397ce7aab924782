"""Where the countries and the numbers stand in a file of flows.

- `files`: the files behind a setting, opened.
- `sources`: each source's headings and terms, as data.
- `header`: which column of a list plays which role.
- `body`: the cells under that header, from a grid or straight from a large file.
- `lists`: those cells as reports of trade.
- `matrix`, `orientation`: countries down and across, and which of them export.
"""
