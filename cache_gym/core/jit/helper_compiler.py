"""Compiling a helper for no more than to be linked into kernels, which shortens the wait on first use.

It extends numba's private classes. Where those have changed, helpers are compiled as numba would.
"""

from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_OVERRIDDEN = ("_optimize_final_module", "_finalize_final_module", "_get_module_for_linking")


class _Library(JITCodeLibrary):
    """numba would optimise each helper, and turn it into machine code, with all that it calls."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps a copy
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class HelperCompiler(Compiler):
    """The `pipeline_class` of helpers."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        if library is None and all(hasattr(JITCodeLibrary, name) for name in _OVERRIDDEN):
            library = _Library(target.codegen(), "helper")
        super().__init__(typing, target, library, *others)


def ignore_constants(helper: Any) -> None:
    """numba would compile a helper again for each constant that it is given, and for a counter that starts as one."""
    template_for = helper.get_call_template
    helper.get_call_template = lambda kinds, named: template_for(tuple(map(types.unliteral, kinds)), named)
