"""The mathematics of advice. It reads no file, no network and no clock.

Public: the names in `__all__` of `advise`, `model`, `planning` and `powerflow`. Every other module and name is internal
and may change in any release.
"""
