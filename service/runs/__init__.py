"""Runs of the optimiser: when one is due, the queue that it waits in, and how it starts and finishes."""
