"""A synthetic market for JSCC's VaR method."""
