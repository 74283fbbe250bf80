"""The expanded positional risk parameter file (U2)."""
