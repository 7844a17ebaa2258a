"""Optimising a kernel once, with all that it calls.

numba would optimise each subroutine and make machine code for it, and again within each caller.
"""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from llvmlite.binding import parse_assembly
from numba.core.codegen import JITCodeLibrary


class _Library(JITCodeLibrary):
    """A function without a Python entry stays as it was lowered, until a kernel links it in."""

    is_deferred = False

    def finalize(self) -> None:
        if any(name.startswith("_ZN7cpython") for name in _defined(self._final_module)):
            self._link_subroutines(self._final_module, "internal")
            self._linking_libraries = [
                library for library in self._callees() if not _is_deferred(library)
            ]
            super().finalize()
        else:
            self.is_deferred = self._finalized = True
            # numba goes on to store a pointer in this variable, which must therefore exist.
            for variable in self._final_module.global_variables:
                if "NumbaEnv" in variable.name:
                    self._codegen._add_module(parse_assembly(str(variable)))

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _get_module_for_linking(self) -> Any:
        """numba keeps its own subroutines, such as np.empty, and others' code may call them."""
        if not self.is_deferred:
            return super()._get_module_for_linking()
        module = self._final_module.clone()
        self._link_subroutines(module, "linkonce_odr")
        for name in _defined(self._final_module):
            module.get_function(name).linkage = "linkonce_odr"
        for library in self._callees():
            if not _is_deferred(library):
                module.link_in(library._get_module_for_linking(), preserve=True)
        return module

    def _link_subroutines(self, module: Any, linkage: str) -> None:
        defined = _defined(module)
        for library in filter(_is_deferred, self._callees()):
            module.link_in(library._final_module, preserve=True)
        for name in _defined(module) - defined:
            module.get_function(name).linkage = linkage

    def _callees(self) -> list[Any]:
        libraries = list(dict.fromkeys(self._linking_libraries))
        for library in filter(_is_deferred, libraries):  # which grows meanwhile
            libraries += [
                library
                for library in dict.fromkeys(library._linking_libraries)
                if library not in libraries
            ]
        return libraries


def _is_deferred(library: Any) -> bool:
    return getattr(library, "is_deferred", False)


def _defined(module: Any) -> set[str]:
    """The functions that it exports."""
    return {
        function.name
        for function in module.functions
        if not function.is_declaration and function.linkage.name == "external"
    }


@contextmanager
def optimising_once(context: Any) -> Iterator[None]:
    """The caller holds numba's compiler lock."""
    with ExitStack() as stack:
        context.refresh()  # which builds numba's own runtime, in its own way
        codegen = context.codegen()
        stack.callback(setattr, codegen, "_library_class", codegen._library_class)
        codegen._library_class = _Library
        if gc.isenabled():  # it would search the compiler's many objects again and again
            gc.disable()
            stack.callback(gc.enable)
        yield
