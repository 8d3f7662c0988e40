"""``Lanes``: one number for each draw of a block, as a Numba type.

Arithmetic on lanes compiles straight to vector instructions, so the model is written as if for
one draw and never depends on the compiler choosing to vectorise a loop. Plain numbers mix with
lanes by broadcasting. Lanes cannot steer an ``if``; use ``where_positive`` and ``ratio``.
No operation combines two lanes, which is why a draw's result cannot depend on its block.
"""

import operator
from collections.abc import Callable
from math import prod
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typeconv import Conversion

# Two AVX2 registers hide the latency of the sums, and a block's state stays near the L1 cache.
WIDTH = 8
_BYTES = 8 * WIDTH
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)

# These exist only in compiled code; the names are for the reader.
Lanes: TypeAlias = Any
Record: TypeAlias = Any

Function = TypeVar("Function", bound=Callable[..., Any])


def in_kernel(function: Function) -> Function:
    """Mark a function as part of the kernel. It allocates nothing, so it counts no references."""
    return cast(Function, extending.register_jitable(error_model="numpy", _nrt=False)(function))


class _LanesType(types.Type):
    bitwidth = 8 * _BYTES

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


_lanes = _LanesType("Lanes")


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


@extending.lower_cast(types.Number, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))


def _define(function: Any, emit: Callable[..., Any]) -> None:
    """Teach Numba a two-argument function for which either argument may be lanes."""

    @extending.type_callable(function)
    def _type(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            mixable = all(isinstance(side, _LanesType | types.Number) for side in (left, right))
            return _lanes(_lanes, _lanes) if mixable and _lanes in (left, right) else None

        return typer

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
        positive = builder.fcmp_ordered(">", arguments[0], _VECTOR(None))
        return builder.select(positive, arguments[1], arguments[2])

    return _lanes(_lanes, _lanes, _lanes), emit


@extending.intrinsic
def ratio(typing: Any, numerator: Lanes, denominator: Lanes) -> Any:
    """The quotient, or zero where the denominator is empty."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Below 1e-290 persons a reciprocal could overflow, and 0 x infinity is not a number.
        filled = builder.fcmp_unordered(">", arguments[1], _VECTOR([1e-290] * WIDTH))
        return builder.select(filled, builder.fdiv(*arguments), _VECTOR(None))

    return _lanes(_lanes, _lanes), emit


@extending.intrinsic
def exp(typing: Any, value: Lanes) -> Any:
    """The exponential of each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        name = f"llvm.exp.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _lanes(_lanes), emit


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
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _holds_draws(array: Any, index: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C" and array.ndim == len(index))


@extending.intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """``WIDTH`` neighbours from an array whose last axis is the draws, starting at ``index``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_lanes(array, index), emit) if _holds_draws(array, index) else None


@extending.intrinsic
def store(typing: Any, array: Any, index: Any, value: Lanes) -> Any:
    """The reverse of ``load``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, _lanes), emit) if _holds_draws(array, index) else None


class _LaneRecordType(types.Record):
    @property
    def dtype(self) -> Any:
        return np.dtype((np.void, self.size))  # NumPy has no name for lanes


extending.register_model(_LaneRecordType)(extending.models.RecordModel)


def lane_record(
    shapes: dict[str, tuple[int, ...]], indices: dict[str, tuple[int, ...]] | None = None
) -> tuple[Callable[[], Any], Any]:
    """Declare a record of lane arrays, whose fixed shapes make every stride a constant.

    ``indices`` are further fields, of whole numbers that all lanes share.
    Returns ``allocate()``, which makes memory for one record, and ``cleared(memory)``, which
    compiled code calls to zero that memory and see it as the record.
    """
    fields, size = [], 0
    for name, shape in shapes.items():
        kind = types.NestedArray(_lanes, shape) if shape else _lanes
        fields.append((name, {"type": kind, "offset": size}))
        size += _BYTES * prod(shape)
    for name, shape in (indices or {}).items():
        kind = types.NestedArray(types.uint32, shape) if shape else types.uint32
        fields.append((name, {"type": kind, "offset": size}))
        size += 4 * prod(shape)
    record = _LaneRecordType(fields, size, aligned=True)

    def allocate() -> Any:
        memory = np.empty(size + _BYTES, dtype=np.uint8)
        start = -memory.ctypes.data % _BYTES  # vector loads need aligned addresses
        return memory[start : start + size]

    @extending.intrinsic
    def cleared(typing: Any, memory: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(memory)(context, builder, arguments[0]).data
            cgutils.memset(builder, data, cgutils.intp_t(size), 0)
            return builder.bitcast(data, context.get_value_type(record))

        return record(memory), emit

    return allocate, cleared
