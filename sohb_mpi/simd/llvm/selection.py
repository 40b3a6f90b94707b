"""Listing the lanes that a mask selects, without a branch and on any processor."""

import functools
from typing import Any

from llvmlite import ir
from numba import types

from sohb_mpi.simd.llvm.arithmetic import LANE_NUMBER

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


def append_selected(array: Any, length: Any, span: Any, mask: Any) -> Any:
    """Return the signature and the code of `simd.lanes.append_selected`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, end = context.make_array(array)(context, builder, values[0]).data, values[1]
        first, stop = (builder.extract_value(values[2], n) for n in range(2))
        whole, left = end.type, builder.sub(stop, first)
        every = whole(mask.count)
        lanes = builder.select(builder.icmp_signed("<", left, every), left, every)
        bits = builder.zext(builder.bitcast(values[3], ir.IntType(mask.count)), whole)
        bits = builder.and_(bits, builder.not_(builder.shl(whole(-1), lanes)))
        start = builder.trunc(first, LANE_NUMBER)
        start = builder.insert_element(_EIGHT(ir.Undefined), start, LANE_NUMBER(0))
        start = builder.shuffle_vector(start, start, _EIGHT(None))
        for lane in range(0, mask.count, 8):
            byte = builder.and_(builder.lshr(bits, whole(lane)), whole(255))
            places = builder.add(_places_of_set_bits(context, builder, byte), _EIGHT([lane] * 8))
            pointer = builder.bitcast(builder.gep(data, [end]), _EIGHT.as_pointer())
            builder.store(builder.add(start, places), pointer, align=4)
            end = builder.add(end, builder.ctpop(byte))
        return end

    return types.intp(array, types.intp, types.UniTuple(types.intp, 2), mask), emit
