"""Keeps every released module path and name working. `table.py` says where each one is now."""
