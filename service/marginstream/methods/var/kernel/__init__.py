"""The method in compiled 64-bit integers. What it cannot prove exact, it hands back."""
