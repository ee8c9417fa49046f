"""Mathematics only: no files, no network, no clock.

Public: the names in `algorithms.model.__all__`, `algorithms.powerflow.__all__` and `algorithms.advise.advise`.
Every other module and name is internal and may change in any release.
"""
