"""The home of the compartmental epidemic models, which share ``lowreg4dvar.optim``. It has no models yet."""
