"""Functions that only kernels call, left unoptimised until they are compiled into one.

Numba would optimise each of them and make its machine code, and then do both again in every caller up the chain. That
would add a third to a first run.
"""

from typing import Any

from ota_gym.extras import private_names

with private_names("numba"):
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler


class _Unloaded:
    """Stands for the code generator of a library that has no machine code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _PartLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _Unloaded(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class PartCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        with private_names("numba"):
            self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
