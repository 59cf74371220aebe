"""Call a compiled kernel from other Numba code without copying it there.

Numba copies a callee into each caller and optimises it again. PyTensor wraps an Op several layers deep, so the large
kernels would add many seconds to compiling every model. Called by name, they are compiled once, and a model cached on
disk never holds a stale copy.
"""

from functools import cache
from typing import Any

from llvmlite import binding
from numba.core import cgutils
from numba.extending import intrinsic

from bayesauction.theory.kernel import Routine


@cache
def call_by_name(name: str, routine: Routine) -> Any:
    """A function for compiled code that takes the routine's arguments as one tuple."""
    (kernel,) = routine.dispatcher().overloads.values()
    symbol, wanted, returned = f"bayesauction_{name}", kernel.signature.args, kernel.signature.return_type
    binding.add_symbol(symbol, kernel.library.get_pointer_to_function(kernel.fndesc.llvm_func_name))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, arguments[0]), signature.args[0], wanted, strict=True)
        convention = context.call_conv
        callee = cgutils.get_or_insert_function(builder.module, convention.get_function_type(returned, wanted), symbol)
        status, result = convention.call_function(
            builder, callee, returned, wanted, [context.cast(builder, *argument) for argument in given]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    @intrinsic
    def call(_: Any, arguments: Any) -> Any:
        return returned(arguments), generate

    return call
