"""The `ota` command. Each module holds one thin command, and imports heavy things inside it.

This one imports none, so that `main` has begun before a Ctrl-C can come.
"""

import _thread
import atexit
import importlib
import logging
import os
import signal
import sys
import threading
from typing import Any

_STOPPED, _BAD_INPUT = 130, 2


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.menu").app


def main() -> None:
    presses = []

    def interrupt(*_: object) -> None:
        presses.append(True)
        raise KeyboardInterrupt

    usual, usual_hook = signal.getsignal(signal.SIGINT), sys.unraisablehook
    _on_ctrl_c(_stop)
    try:
        app = __getattr__("app")
        sys.unraisablehook = _press_again
        logging.getLogger("ota_gym").setLevel(logging.ERROR)  # The line of progress says when kernels compile.
        _on_ctrl_c(interrupt)
        app(prog_name="ota")
    except (Exception, KeyboardInterrupt) as error:
        if presses:  # A library that is interrupted while it loads may raise anything.
            _stop()
        if not isinstance(error, getattr(sys.modules.get("ota_gym.errors"), "InputError", ())):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(_BAD_INPUT)
    finally:
        sys.unraisablehook = usual_hook
        _on_ctrl_c(usual)
        atexit.register(_on_ctrl_c, signal.SIG_DFL)  # Libraries take a moment to unload, too.


def _on_ctrl_c(handler: Any) -> None:
    """Unless the shell has set it to be ignored, as for a job in the background."""
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)


def _stop(*_: object) -> None:
    """When there is nothing to clean up."""
    os.write(2, b"Stopped.\n")
    os._exit(_STOPPED)


def _press_again(lost: Any) -> None:
    """Python drops a Ctrl-C that lands in a destructor, or in one of the compiler's callbacks."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        threading.Timer(0.02, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(lost)
