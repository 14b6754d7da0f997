"""Leave the optimisation of helpers, and their machine code, to the kernels that call them.

Numba does both for every function together with all that it calls, and so for the innermost once
for each level above it. A helper never runs but as part of a kernel, so once is enough.
"""

from typing import Any

import numba

from fewbits.jit.internals import internal

#: This rests on Numba's internals. A release that has not been tested compiles in its own way.
_LAST_TESTED = (0, 68)

_BaseLibrary = internal("codegen.JITCodeLibrary", "_optimize_functions", "_optimize_final_module")
_BasePipeline = internal("compiler.Compiler")


class _Library(_BaseLibrary or object):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()  # What callers link.
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # For which LLVM emits nothing.


class _Pipeline(_BasePipeline or object):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Library(target.codegen(), "helper"), *rest)


_USABLE = _BaseLibrary and _BasePipeline and numba.version_info.short <= _LAST_TESTED

#: The options of Numba's `jit` that do this.
DEFERRED: dict[str, Any] = {"pipeline_class": _Pipeline} if _USABLE else {}
