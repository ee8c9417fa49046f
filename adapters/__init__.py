"""One outside thing each: files, the broker, the database, workers.

Public: the names in `adapters.formats.__all__`. Every other module and name is internal and may change in any release.
"""
