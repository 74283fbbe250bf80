"""Working orders: what they reserve, and whether another may go. `rules/orders.py` applies their messages."""
