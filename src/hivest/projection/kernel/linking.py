"""``in_kernel``: small functions that are optimised together, and once.

Numba optimises and assembles each function on its own, and then again inside every caller, which
took most of a kernel's compiling. Here a function is only translated. The optimiser sees it when
a compiled entry calls it, with all that it calls in turn.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

from llvmlite import binding
from numba import extending, types
from numba.core import compiler
from numba.core.registry import cpu_target

Function = TypeVar("Function", bound=Callable[..., Any])

_linked: "WeakKeyDictionary[Any, set[str]]" = WeakKeyDictionary()  # by the entry's library


class _Translation:
    """Stands in for Numba's library of code, and only keeps what it is given."""

    def __init__(self, library: Any) -> None:
        self._library = library
        self.modules: dict[int, Any] = {}  # LLVM's, of the function and all that it calls
        self.libraries: list[Any] = []  # of Numba's own functions

    def __getattr__(self, name: str) -> Any:
        return getattr(self._library, name)

    def add_ir_module(self, module: Any) -> None:
        self.modules[id(self)] = module

    def add_linking_library(self, library: Any) -> None:
        self.libraries.append(library)


def in_kernel(function: Function) -> Function:
    """Mark a function as part of a kernel. It allocates nothing, so it counts no references."""

    def typed(typing: Any, *arguments: Any) -> Any:
        widened = (types.intp if isinstance(a, types.Integer) else a for a in arguments)
        result = _translated(function, tuple(map(types.unliteral, widened)))

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            _link(result.library, result.fndesc.mangled_name, context.active_code_library)
            return context.call_internal(builder, result.fndesc, signature, values)

        return result.signature, emit

    names = ["typing", *inspect.signature(function).parameters]
    parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in names]
    typed.__dict__["__signature__"] = inspect.Signature(parameters)
    typed.__name__, typed.__doc__ = function.__name__, function.__doc__
    return cast(Function, extending.intrinsic(typed))


@cache
def _translated(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.error_model, flags.nrt = "numpy", False
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    typing, target = cpu_target.typing_context, cpu_target.target_context
    translation = _Translation(target.codegen().create_library(function.__name__))
    return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, translation)


def _link(translation: _Translation, name: str, caller: Any) -> None:
    for library in translation.libraries:
        caller.add_linking_library(library)
    if isinstance(caller, _Translation):
        caller.modules |= translation.modules
    elif name not in _linked.setdefault(caller, set()):
        _linked[caller].add(name)
        # It stays one function, or it would be optimised both alone and inside the entry.
        translation.modules[id(translation)].get_global(name).attributes.add("noinline")
        whole, *others = (binding.parse_assembly(str(own)) for own in translation.modules.values())
        for module in others:
            whole.link_in(module)
        for function in whole.functions:
            if function.name != name and not function.is_declaration:
                function.linkage = "internal"  # so that no copy is left once it is inlined
        caller.add_llvm_module(whole)
