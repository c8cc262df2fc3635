"""What people run: the `ota` command, evaluation, training runs, advice, reports and sweeps."""

import importlib.util
import warnings

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", message=".* clashes with ota-gym's package")  # Here it is an error.
    from ota_gym.clash import clash_message, foreign_controllers

    if _place := foreign_controllers(importlib.util.find_spec("controllers")):
        raise ImportError(clash_message(_place))
