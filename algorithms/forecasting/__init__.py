"""Internal. Load forecasting: from the history of a measured point to its next day."""
