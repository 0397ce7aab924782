"""Makes the tables of the global world from the sources.

sources.py       the files, as far as they were known when an edition of the WEO came out
facts.py         names, groups and currency regimes
economies.py     shares of GDP and of trade, policy rates, and the pattern of trade
estimation.py    stated priors, updated with each economy's history
past_errors.py   how wrong the IMF has been
surprises.py     the surprises with which the linked world errs by as much
tables.py        these steps in order
"""
