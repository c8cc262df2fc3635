"""Fitting a city's MFDs and capacities to a simulator, or to detectors."""
