"""What a round says, as the pages, the report, the workbook and the terminal all present it.

`reading` gives a round's tables their names and units, and the others draw on it:

    shock       the scenario, in words
    panels      the forecast table, and the table of differences
    world_map   those numbers on a map. Its outlines are Natural Earth's (public domain)
    routes      how the shock travelled
    paths       one country's variables, as levels, growth or differences
    country     all that a country's page shows
    overview    all that a round's page shows first
"""
