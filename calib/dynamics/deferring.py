"""Leaving a function's optimisation and machine code to the entry point that it ends up in.

Numba would make both for every function on the way up, each time with all that it calls, and then
throw them away. That is half the time of compiling. There is no option for this, so it takes two of
Numba's private methods; a version that lacks them compiles in its usual way.
"""

from typing import Any

from numba.core import codegen
from numba.core.compiler import Compiler

_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_IS_POSSIBLE = all(
    hasattr(_Library, name) for name in ("_optimize_final_module", "_get_module_for_linking")
)


class _ForLinkingOnly(_Library):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        self._to_link = self._final_module.clone()
        # LLVM inlines code of the first kind and then drops it, and emits none for the second.
        _set_linkage(self._to_link, "linkonce_odr")
        _set_linkage(self._final_module, "available_externally")

    def _get_module_for_linking(self) -> Any:
        return self._to_link


def _set_linkage(module: Any, linkage: str) -> None:
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = linkage


class Deferring(Compiler):  # type: ignore[misc]
    """A compiler for functions that only compiled code calls."""

    def compile_extra(self, function: Any) -> Any:
        if _IS_POSSIBLE:
            self.state.library = _ForLinkingOnly(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)
