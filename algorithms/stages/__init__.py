"""Internal. The stages of advice. Each takes a verified state to a better one, and says what must be done."""
