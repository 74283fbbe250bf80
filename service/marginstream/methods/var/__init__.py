"""JSCC's VaR method."""
