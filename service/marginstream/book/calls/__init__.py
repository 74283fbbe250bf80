"""Margin calls: what each marked account was short of at the day's close, and what it has paid since."""
