"""Lays an exchange complex out as the flat tables that the kernel reads."""
