"""The parameter files of JSCC's VaR method."""
