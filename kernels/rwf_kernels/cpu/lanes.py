"""Eight doubles at a time, or sixteen singles. LLVM maps them onto whatever vector registers the processor has.

numba's auto-vectoriser gives up on an arg-min, and wastes its set-up on loops as short as a row or a list of
clusters. `Lanes` add, subtract and multiply with each other and with numbers. They exist only in compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rwf_kernels.marks import Array

WIDTH, SINGLE_WIDTH = 8, 16
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_Operation = Callable[..., Any]


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, number: Any) -> None:
        self.number = number
        super().__init__(name=f"Lanes({number})")

    @property
    def vector(self) -> Any:
        return _VECTOR if self.number == types.float64 else ir.VectorType(ir.FloatType(), SINGLE_WIDTH)


_LANES = LanesType(types.float64)
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _lanes_among(*kinds: Any) -> Any:
    """Numbers take the precision of the lanes beside them."""
    return next((kind for kind in kinds if isinstance(kind, LanesType)), _LANES)


def padded(length: int) -> int:
    """The least multiple of the width that holds `length` values."""
    return (length + WIDTH - 1) // WIDTH * WIDTH


def aligned(buffer: Array) -> Array:
    """From its first cache line on, which skips less than one set of lanes. Those that straddle two load slowly."""
    return buffer[-buffer.ctypes.data % (8 * WIDTH) // buffer.itemsize :]


def _primitive(typing: _Operation) -> _Operation:
    operation: _Operation = intrinsic(typing)
    return operation


def _permute(builder: Any, vector: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(places)), places))


def _spread(builder: Any, value: Any, width: int = WIDTH) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, width), None), value, _INDEX(0))
    return _permute(builder, single, [0] * width)


def _on_vectors(emit: _Operation) -> _Operation:
    """Code that calls `emit` with the builder and each argument as a vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _lanes_among(*signature.args)
        vectors = [
            value
            if kind == lanes
            else _spread(builder, context.cast(builder, value, kind, lanes.number), lanes.vector.count)
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _locate(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """The address of `array[index]` as a vector's, and the number of values from there to the end of that row."""
    kind = signature.args[0]
    assert kind.dtype in (types.float64, types.float32) and kind.layout == "C"  # noqa: PT018
    array = context.make_array(kind)(context, builder, arguments[0])
    several = isinstance(signature.args[1], types.BaseTuple)
    values = cgutils.unpack_tuple(builder, arguments[1]) if several else [arguments[1]]
    places = zip(values, signature.args[1] if several else [signature.args[1]], strict=True)
    index = [context.cast(builder, value, index_kind, types.intp) for value, index_kind in places]
    vector, shape = LanesType(kind.dtype).vector, cgutils.unpack_tuple(builder, array.shape)
    if len(index) < kind.ndim:  # a width that the compiler knows spares a multiplication at every access
        index, shape = [*index, index[0].type(0)], [*shape[:-1], index[0].type(vector.count)]
    strides = cgutils.unpack_tuple(builder, array.strides)
    address = cgutils.get_item_pointer2(context, builder, array.data, shape, strides, "C", index)
    return builder.bitcast(address, vector.as_pointer()), builder.sub(shape[-1], index[-1])


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _fold(builder: Any, vector: Any, combine: _Operation) -> Any:
    width = WIDTH
    while width := width // 2:
        halves = (_permute(builder, vector, list(range(start, start + width))) for start in (0, width))
        vector = combine(builder, *halves)
    return builder.extract_element(vector, _INDEX(0))


@_primitive
def splat(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return _LANES(value), _on_vectors(lambda builder, vector: vector)


@_primitive
def lane_numbers(_: Any) -> Any:
    """0, 1, 2 and so on."""
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [float(lane) for lane in range(WIDTH)])


@_primitive
def load(_: Any, array: Any, index: Any) -> Any:
    """The values from `array[index]` on, in the array's precision. The last axis must be padded.

    If that axis is exactly as long as the lanes, `index` may leave it out. So it may for `store`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_locate(context, builder, signature, arguments)[0], align=array.dtype.bitwidth // 8)

    return LanesType(array.dtype)(array, index), generate


@_primitive
def load_row(_: Any, array: Any, index: Any) -> Any:
    """Like `load` for an array that is not padded: lanes past the end of the row are 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, left = _locate(context, builder, signature, arguments)
        places = ir.Constant(ir.VectorType(left.type, WIDTH), list(range(WIDTH)))
        operands = [address, _INDEX(8), builder.icmp_signed("<", places, _spread(builder, left)), _VECTOR(None)]
        kind = ir.FunctionType(_VECTOR, [operand.type for operand in operands])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.masked.load.v8f64.p0"), operands)

    return _LANES(array, index), generate


@_primitive
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write from `array[index]` on. The last axis must be padded."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _locate(context, builder, signature, arguments)[0], align=array.dtype.bitwidth // 8)

    return (types.void(array, index, lanes), generate) if lanes == LanesType(array.dtype) else None


@_primitive
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _lanes_among(a, b)(a, b), _on_vectors(_lesser)


@_primitive
def square_root(_: Any, lanes: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        name = f"llvm.sqrt.v{vector.type.count}f{lanes.number.bitwidth}"
        kind = ir.FunctionType(vector.type, [vector.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])

    return lanes(lanes), _on_vectors(emit)


def _choose(comparison: str) -> _Operation:
    return _on_vectors(lambda builder, a, b, yes, no: builder.select(builder.fcmp_ordered(comparison, a, b), yes, no))


@_primitive
def where_less(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return _lanes_among(a, b, yes, no)(a, b, yes, no), _choose("<")


@_primitive
def where_equal(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return _lanes_among(a, b, yes, no)(a, b, yes, no), _choose("==")


@_primitive
def smallest(_: Any, lanes: Any) -> Any:
    return types.float64(lanes), _on_vectors(lambda builder, vector: _fold(builder, vector, _lesser))


@_primitive
def total(_: Any, lanes: Any) -> Any:
    return types.float64(lanes), _on_vectors(lambda builder, vector: _fold(builder, vector, ir.IRBuilder.fadd))


def _layout(lanes: LanesType) -> tuple[Any, int, int]:
    """The lanes as whole numbers, the bits of their fraction, and the bias of their exponent."""
    fraction, bias = (52, 1023) if lanes.number == types.float64 else (23, 127)
    return ir.VectorType(ir.IntType(lanes.number.bitwidth), lanes.vector.count), fraction, bias


@_primitive
def two_to_the(_: Any, whole: Any) -> Any:
    """For whole numbers from −1022 to 1023, or in single precision from −126 to 127."""
    bits, fraction, bias = _layout(whole)

    def emit(builder: Any, vector: Any) -> Any:
        biased = builder.fadd(vector, vector.type([2.0**fraction + bias] * bits.count), flags=["contract"])
        return builder.bitcast(builder.shl(builder.bitcast(biased, bits), bits([fraction] * bits.count)), vector.type)

    return whole(whole), _on_vectors(emit)


@_primitive
def binary_exponent(_: Any, positive: Any) -> Any:
    """The floor of the logarithm to base 2."""
    bits, fraction, bias = _layout(positive)

    def emit(builder: Any, vector: Any) -> Any:
        field = builder.lshr(builder.bitcast(vector, bits), bits([fraction] * bits.count))
        biased = builder.bitcast(builder.or_(field, bits([(bias + fraction) << fraction] * bits.count)), vector.type)
        return builder.fsub(biased, vector.type([2.0**fraction + bias] * bits.count), flags=["contract"])

    return positive(positive), _on_vectors(emit)


def _register(function: _Operation, instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: _lanes_among(a, b) if LanesType in (type(a), type(b)) else None)
    generate = _on_vectors(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for operands in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *operands)(generate)


_register(operator.add, "fadd")
_register(operator.iadd, "fadd")
_register(operator.sub, "fsub")
_register(operator.isub, "fsub")
_register(operator.mul, "fmul")
_register(operator.imul, "fmul")
_register(operator.truediv, "fdiv")
