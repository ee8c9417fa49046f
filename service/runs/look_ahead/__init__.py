"""The daemon's work that looks ahead but is no run: taking in histories and forecasts, and planning ahead."""
