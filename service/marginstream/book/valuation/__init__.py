"""What accounts are worth: the marks that prices give, each account's funds, and the equity that follows."""
