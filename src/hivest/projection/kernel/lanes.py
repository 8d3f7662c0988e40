"""``Lanes``: one number for each draw of a block, as a Numba type.

Arithmetic on lanes compiles straight to vector instructions, so the model is written as if for
one draw and never depends on the compiler choosing to vectorise a loop. Plain numbers mix with
lanes by broadcasting. Lanes cannot steer an ``if``; use ``where_positive`` and ``ratio``.
No operation combines two lanes, which is why a draw's result cannot depend on its block.

Lanes have the precision of the memory that they come from, so the same source serves both.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typeconv import Conversion

from hivest.projection.kernel.linking import in_kernel

# Two AVX2 registers hide the latency of the sums, and a block's state stays near the L1 cache.
BYTES = 64
WIDTH = BYTES // 8  # in double precision; single has twice as many

Lanes: TypeAlias = Any  # it exists only in compiled code; the name is for the reader


class _LanesType(types.Type):
    def __init__(self, number: Any, element: Any, nobody: float) -> None:
        self.number, self.width = number, 8 * BYTES // number.bitwidth
        self.vector = ir.VectorType(element, self.width)
        self.nobody = nobody  # below it a reciprocal could overflow, and 0 x infinity is no number
        super().__init__(f"Lanes{number.bitwidth}")

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


LANES = {
    types.float64: _LanesType(types.float64, ir.DoubleType(), 1e-290),
    types.float32: _LanesType(types.float32, ir.FloatType(), 2.0**-80),
}


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, lanes.vector)


@extending.lower_cast(types.Number, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, lanes: _LanesType, value: Any) -> Any:
    number = context.cast(builder, value, source, lanes.number)
    first = builder.insert_element(lanes.vector(ir.Undefined), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, lanes.width)(None))


def _all_as_lanes(*arguments: Any) -> Any:
    """The signature of a function of lanes and numbers. None for anything else."""
    kinds = {kind for kind in arguments if not isinstance(kind, types.Number)}
    if len(kinds) == 1 and isinstance(lanes := kinds.pop(), _LanesType):
        return lanes(*[lanes] * len(arguments))
    return None


def _define(function: Any, emit: Callable[..., Any]) -> None:
    """Teach Numba a two-argument function for which either argument may be lanes."""
    extending.type_callable(function)(lambda _: lambda left, right: _all_as_lanes(left, right))

    @extending.lower_builtin(function, _LanesType, _LanesType)
    def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    # "contract" allows fused multiply-add and nothing else of fast-math.
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


for _name in ("add", "sub", "mul", "truediv"):
    for _operator in (getattr(operator, _name), getattr(operator, "i" + _name)):
        _define(_operator, _arithmetic("f" + _name.removeprefix("true")))
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))


@extending.intrinsic
def where_positive(typing: Any, test: Lanes, value: Lanes, otherwise: Lanes) -> Any:
    """``value`` in the lanes where ``test`` is above zero, ``otherwise`` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        positive = builder.fcmp_ordered(">", arguments[0], arguments[0].type(None))
        return builder.select(positive, arguments[1], arguments[2])

    return _while_numbers(test, value, otherwise), emit


@extending.intrinsic
def ratio(typing: Any, numerator: Lanes, denominator: Lanes) -> Any:
    """The quotient, or zero where the denominator is empty."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = signature.return_type
        least = lanes.vector([lanes.nobody] * lanes.width)
        filled = builder.fcmp_unordered(">", arguments[1], least)
        return builder.select(filled, builder.fdiv(*arguments), lanes.vector(None))

    return _while_numbers(numerator, denominator), emit


def _while_numbers(*arguments: Any) -> Any:
    """A sum that starts at 0.0 is at first typed as a number, and later as lanes."""
    return _all_as_lanes(*arguments) or types.float64(*arguments)


@extending.intrinsic
def exp(typing: Any, value: Lanes) -> Any:
    """The exponential of each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(value.vector, [value.vector])
        name = f"llvm.exp.v{value.width}f{value.number.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return value(value), emit


@in_kernel
def probability(hazard: Lanes) -> Lanes:
    """1 - exp(-hazard) for a hazard that is not negative, to a relative 1e-12.

    ``exp`` goes lane by lane. This is a series for 1/64 of the hazard, doubled six times.
    """
    part = min(hazard, 32.0) * (1 / 64)
    share = 1.0 - part * (1 / 7)
    for order in (1 / 6, 1 / 5, 1 / 4, 1 / 3, 1 / 2):
        share = 1.0 - part * order * share
    share *= part
    for _ in range(6):
        share *= 2.0 - share
    return share


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    ]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, LANES[array_type.dtype].vector.as_pointer())


def _holds_draws(array: Any, index: Any) -> bool:
    return bool(array.dtype in LANES and array.layout == "C" and array.ndim == len(index))


@extending.intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """A block of neighbours from an array whose last axis is the draws, starting at ``index``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (LANES[array.dtype](array, index), emit) if _holds_draws(array, index) else None


@extending.intrinsic
def store(typing: Any, array: Any, index: Any, value: Lanes) -> Any:
    """The reverse of ``load``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (
        (types.none(array, index, LANES[array.dtype]), emit) if _holds_draws(array, index) else None
    )
