"""From readings to the traffic behind them. The controllers' estimators and the agents' guard share these."""
