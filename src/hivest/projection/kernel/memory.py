"""Records whose arrays have fixed shapes, so that every stride is a constant.

Such an array is a bare address. It is indexed by whole numbers that are not negative, which nothing
checks, and fewer of them than it has axes give the array that is left.
"""

import operator
from collections.abc import Callable
from itertools import count
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numpy.typing import DTypeLike

from hivest.projection.kernel.lanes import BYTES, LANES

Record: TypeAlias = Any  # it exists only in compiled code; the name is for the reader

_ADDRESS = ir.IntType(8).as_pointer()
_numbers = count()


class _Layout(NamedTuple):
    element: Any
    shape: tuple[int, ...]
    constant: bool  # during a call of the kernel, so that the compiler need not read it again


class _ArrayType(types.Type):
    def __init__(self, layout: _Layout) -> None:
        self.layout = layout
        super().__init__(f"FixedArray{tuple(layout)}")

    def indexed(self, index: Any) -> _Layout | None:
        parts = list(index) if isinstance(index, types.BaseTuple) else [index]
        whole = all(isinstance(part, types.Integer) for part in parts)
        fits = whole and len(parts) <= len(self.layout.shape)
        return self.layout._replace(shape=self.layout.shape[len(parts) :]) if fits else None


class _RecordType(types.Type):
    def __init__(self, fields: dict[str, tuple[int, _Layout]]) -> None:
        self.fields = fields  # the offset in bytes, and what lies there
        super().__init__(f"FixedRecord{next(_numbers)}")


@extending.register_model(_ArrayType)
@extending.register_model(_RecordType)
class _AddressModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _ADDRESS)


def _type_of(layout: _Layout) -> Any:
    return _ArrayType(layout) if layout.shape else layout.element


def _read(context: Any, builder: Any, layout: _Layout, address: Any) -> Any:
    if layout.shape:
        return address
    model = context.data_model_manager[layout.element]
    value = builder.load(builder.bitcast(address, model.get_data_type().as_pointer()))
    if layout.constant:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return model.from_data(builder, value)


def _write(context: Any, builder: Any, layout: _Layout, address: Any, value: Any) -> None:
    assert not (layout.constant or layout.shape)
    pointer = builder.bitcast(address, context.get_data_type(layout.element).as_pointer())
    context.pack_value(builder, layout.element, value, pointer)


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[_Layout, Any]:
    (array, index), (address, position) = signature.args[:2], arguments[:2]
    parts = [(position, index)]
    if isinstance(index, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, position), index, strict=True))
    stored = context.get_data_type(array.layout.element)
    for length in reversed(array.layout.shape[1:]):
        stored = ir.ArrayType(stored, length)
    steps = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    found = builder.gep(builder.bitcast(address, stored.as_pointer()), steps, inbounds=True)
    return array.indexed(index), builder.bitcast(found, _ADDRESS)


@extending.type_callable(operator.getitem)
def _type_getting(context: Any) -> Any:
    def typer(array: Any, index: Any) -> Any:
        layout = array.indexed(index) if isinstance(array, _ArrayType) else None
        return layout and _type_of(layout)

    return typer


@extending.type_callable(operator.setitem)
def _type_setting(context: Any) -> Any:
    def typer(array: Any, index: Any, value: Any) -> Any:
        layout = array.indexed(index) if isinstance(array, _ArrayType) else None
        return layout and types.none(array, index, _type_of(layout))

    return typer


@extending.lower_builtin(operator.getitem, _ArrayType, types.Any)
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _read(context, builder, *_element(context, builder, signature, arguments))


@extending.lower_builtin(operator.setitem, _ArrayType, types.Any, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _write(context, builder, *_element(context, builder, signature, arguments), arguments[2])
    return context.get_dummy_value()


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:
        return _type_of(record.fields[name][1]) if name in record.fields else None


def _field(builder: Any, record: _RecordType, address: Any, name: str) -> tuple[_Layout, Any]:
    offset, layout = record.fields[name]
    return layout, builder.gep(address, [cgutils.intp_t(offset)], inbounds=True)


@extending.lower_getattr_generic(_RecordType)
def _get_field(context: Any, builder: Any, record: Any, address: Any, name: str) -> Any:
    return _read(context, builder, *_field(builder, record, address, name))


@extending.lower_setattr_generic(_RecordType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    layout, address = _field(builder, signature.args[0], arguments[0], name)
    value = context.cast(builder, arguments[1], signature.args[1], layout.element)
    _write(context, builder, layout, address, value)


_given: dict[Any, _RecordType] = {}


@extending.intrinsic
def given(typing: Any, record: Any) -> Any:
    """An element of a structured NumPy array, as a record that is only read."""
    if record not in _given:
        fields = {}
        for name, kind in record.members:
            nested = isinstance(kind, types.NestedArray)
            layout = _Layout(kind.dtype, kind.shape, True) if nested else _Layout(kind, (), True)
            fields[name] = (record.offset(name), layout)
        _given[record] = _RecordType(fields)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], _ADDRESS)

    return _given[record](record), emit


def lane_record(
    shapes: dict[str, tuple[int, ...]], indices: dict[str, tuple[int, ...]] | None = None
) -> tuple[Callable[..., Any], Any]:
    """Declare a record of lane arrays, and of ``indices``: whole numbers that all lanes share.

    Returns ``allocate(precision)``, which makes memory for one record, and ``cleared(memory)``,
    which compiled code calls to zero that memory and see it as the record.
    """
    records, size = {}, 0
    for number, lanes in LANES.items():
        fields, size = {}, 0
        for members, element, step in ((shapes, lanes, BYTES), (indices or {}, types.int64, 8)):
            for name, shape in members.items():
                fields[name] = (size, _Layout(element, shape, False))
                size += step * prod(shape)
        records[number] = _RecordType(fields)

    def allocate(precision: DTypeLike = np.float64) -> Any:
        memory = np.empty(size + BYTES, dtype=np.uint8)
        start = -memory.ctypes.data % BYTES  # vector loads need aligned addresses
        return memory[start : start + size].view(precision)

    @extending.intrinsic
    def cleared(typing: Any, memory: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(memory)(context, builder, arguments[0]).data
            cgutils.memset(builder, data, cgutils.intp_t(size), 0)
            return builder.bitcast(data, _ADDRESS)

        return records[memory.dtype](memory), emit

    return allocate, cleared
