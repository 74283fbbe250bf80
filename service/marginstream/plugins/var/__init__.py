"""The plug-in for JSCC's VaR method."""
