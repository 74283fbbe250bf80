"""The flags and arguments that several commands share, and the code that interprets them."""
