"""One live network: its state, its tags, the life of its advice, and the energy that the advice has saved."""
