"""Internal. Switching orders: puts the steps of a plan in a safe order, and checks each of them."""
