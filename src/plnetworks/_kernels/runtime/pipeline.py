"""A numba pipeline for functions that only other kernels call.

Numba optimises every function and turns it into machine code, then does so again inside each caller, and theirs.
Only the outermost copy ever runs. Leaving out the others saves a third of the time to compile.
"""

from typing import Any

from llvmlite import binding
from numba.core.compiler import Compiler

#: The private parts of numba's code library that this leans on. Without them, a function is compiled as usual.
_NEEDED = ("_optimize_final_module", "_get_module_for_linking", "_final_module", "_shared_module", "_finalized")


def _keep_for_callers(library: Any) -> None:
    """Set the module aside for linking, and leave only the global that numba writes the function's environment to."""
    library._finalized = True
    library._get_module_for_linking()
    library._finalized = False
    names = [variable.name for variable in library._final_module.global_variables if "NumbaEnv" in variable.name]
    stub = binding.parse_assembly("\n".join(f'@"{name}" = common global i8* null' for name in names))
    stub.name, stub.triple = library._final_module.name, library._final_module.triple
    stub.data_layout = library._final_module.data_layout
    library._final_module = stub


class LinkedOnly(Compiler):
    """Gives code to link into callers, and none to run."""

    def compile_extra(self, func: Any) -> Any:
        """Compile a Python function into a library that skips its last steps."""
        library = self.state.targetctx.codegen().create_library(func.__qualname__)
        if all(hasattr(library, name) for name in _NEEDED):
            layout = str(self.state.targetctx.target_data)
            library._optimize_final_module = lambda: _keep_for_callers(library)
            library._optimize_functions = lambda module: setattr(module, "data_layout", layout)
            self.state.library = library
        return super().compile_extra(func)
