"""Internal. The limits of a network, one to a file, and the rule that says when a state is acceptable."""
