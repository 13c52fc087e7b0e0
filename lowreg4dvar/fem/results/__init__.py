"""An analysis, and what follows from it: its checks, its posterior and its forecasts."""
