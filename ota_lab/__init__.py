"""What people run: the `ota` command, evaluation, training runs, advice, reports and sweeps."""

import importlib.util
import os
import warnings

_spec = importlib.util.find_spec("controllers")
_ours = os.path.join(os.path.dirname(os.path.dirname(__file__)), "controllers", "__init__.py")
# The usual case is settled without ota_gym, which is too slow to import before `ota` can answer a Ctrl-C.
if _spec is None or _spec.origin != _ours:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".* clashes with ota-gym's package")  # Here it is an error.
        from ota_gym.clash import clash_message, foreign_controllers

        if _place := foreign_controllers(_spec):
            raise ImportError(clash_message(_place))
