"""Mathematics only: no files, no network, no clock.

Public: the names in `algorithms.model.__all__`, `algorithms.advise.advise` and `algorithms.powerflow.solve_flow`.
Every other module and name is internal and may change in any release.
"""
