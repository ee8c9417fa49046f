"""Internal. Networks as pandapower's `to_json` saves them."""
