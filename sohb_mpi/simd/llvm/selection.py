"""Listing the lanes that are negative, without a branch and on any processor."""

import functools
from typing import Any

from llvmlite import ir
from numba import types

from sohb_mpi.simd.llvm.arithmetic import LANE_NUMBER, spread

_BYTE = ir.IntType(8)
_EIGHT = ir.VectorType(LANE_NUMBER, 8)


@functools.cache
def _set_bits() -> ir.Constant:
    """For each byte, the places of its set bits, padded to eight."""
    places = (bytes(bit for bit in range(8) if byte >> bit & 1) for byte in range(256))
    packed = bytearray(b"".join(row.ljust(8, b"\0") for row in places))
    return ir.ArrayType(_BYTE, len(packed))(packed)


def _places_of_set_bits(context: Any, builder: Any, byte: Any) -> Any:
    table = context.insert_unique_const(builder.module, "sohb_mpi_set_bits", _set_bits())
    rows = builder.bitcast(table, ir.VectorType(_BYTE, 8).as_pointer())
    return builder.zext(builder.load(builder.gep(rows, [byte]), align=1), _EIGHT)


def _sign_bits(builder: Any, floats: Any, whole: Any) -> Any:
    integers = ir.VectorType(LANE_NUMBER, floats.type.count)
    mask = builder.icmp_signed("<", builder.bitcast(floats, integers), integers(None))
    return builder.zext(builder.bitcast(mask, ir.IntType(integers.count)), whole)


def _append(context: Any, builder: Any, signature: Any, values: Any, first: Any, bits: Any) -> Any:
    data, end = context.make_array(signature.args[0])(context, builder, values[0]).data, values[1]
    start = spread(builder, builder.trunc(first, LANE_NUMBER), 8)
    for lane in range(0, signature.args[3].count, 8):
        byte = builder.and_(builder.lshr(bits, end.type(lane)), end.type(255))
        places = builder.add(_places_of_set_bits(context, builder, byte), _EIGHT([lane] * 8))
        pointer = builder.bitcast(builder.gep(data, [end]), _EIGHT.as_pointer())
        builder.store(builder.add(start, places), pointer, align=4)
        end = builder.add(end, builder.ctpop(byte))
    return end


def append_selected(array: Any, length: Any, span: Any, floats: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, stop = (builder.extract_value(values[2], n) for n in range(2))
        whole, left = first.type, builder.sub(stop, first)
        lanes = builder.not_(builder.shl(whole(-1), left))
        bits = builder.and_(_sign_bits(builder, values[3], whole), lanes)
        return _append(context, builder, signature, values, first, bits)

    return types.intp(array, types.intp, types.UniTuple(types.intp, 2), floats), emit


def append_all_selected(array: Any, length: Any, first: Any, floats: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = _sign_bits(builder, values[3], values[2].type)
        return _append(context, builder, signature, values, values[2], bits)

    return types.intp(array, types.intp, types.intp, floats), emit


DEFINITIONS = (append_selected, append_all_selected)
