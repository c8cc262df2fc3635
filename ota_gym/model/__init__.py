"""The equations of the regional model, each in one place. Plants, controllers and scores all call these.

Quantities are in vehicles and steps. Equation numbers are the paper's.
"""
