"""Batched rules for timing, routing and gating, which the wrappers and the feedback baseline are built from."""
