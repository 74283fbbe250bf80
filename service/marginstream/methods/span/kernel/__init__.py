"""The compiled arithmetic. Nothing in it allocates: it works in the arrays that it is given."""
