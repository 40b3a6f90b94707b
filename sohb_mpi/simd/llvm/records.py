"""Writing a traced record as LLVM instructions, one operation after the other.

No optimiser runs on them: the record has nothing twice and nothing unused, and each symbol is
calculated outside every loop in which it does not change.
"""

from collections import defaultdict
from typing import Any

from llvmlite import ir

from sohb_mpi.simd.llvm import vectors
from sohb_mpi.simd.llvm.vectors import LANE_NUMBER, as_vector
from sohb_mpi.simd.tracing.symbols import Kind, Symbol

_WORD = ir.IntType(64)
_ELEMENTS = {
    "float64": ir.DoubleType(), "float32": ir.FloatType(), "int32": LANE_NUMBER,
    "int64": _WORD, "word": _WORD, "index": _WORD, "mask": ir.IntType(1),
}  # fmt: skip
# The builder's method for reals, and for integers and masks.
_INSTRUCTIONS = {
    "add": ("fadd", "add"), "subtract": ("fsub", "sub"), "multiply": ("fmul", "mul"),
    "divide": ("fdiv", ""), "negative": ("fneg", "neg"), "select": ("select", "select"),
    "and": ("", "and_"), "or": ("", "or_"), "xor": ("", "xor"),
    "left_shift": ("", "shl"), "right_shift": ("", "lshr"),
}  # fmt: skip


def function_of(
    name: str, arguments: int, symbols: list[Symbol], data: list[Symbol], result: Symbol
) -> ir.Module:
    """Return a module with one function, which calculates the symbols and returns `result`.

    It takes the address of a table whose entries after the first are the values of the symbols in
    `data`, and then so many arguments. Each is a 64-bit integer: an index, or an array's address.
    """
    module = ir.Module(name)
    function = ir.Function(module, ir.FunctionType(_WORD, [_WORD] * (1 + arguments)), name)
    function.attributes.add("nounwind")
    function.attributes.alignstack = (
        64  # or each register that is put aside straddles two cache lines
    )
    writer = _Writer(function, symbols, data)
    writer.write_scope(0)
    writer.builder.ret(writer.values[result.number])
    return module


def _type_of(kind: Kind) -> Any:
    element = _ELEMENTS[kind.name.removesuffix(" array")]
    if kind.name.endswith("array"):
        return element.as_pointer()
    return element if kind.lanes == 1 else ir.VectorType(element, kind.lanes)


def _is_real(kind: Kind) -> bool:
    return kind.name.startswith("float")


class _Writer:
    """Has a method for each operation, which takes its symbol and the values of its operands."""

    def __init__(self, function: ir.Function, symbols: list[Symbol], data: list[Symbol]) -> None:
        self.builder, self._arguments = ir.IRBuilder(function.append_basic_block()), function.args
        self.values: dict[int, Any] = {}
        self._places = {value.number: place for place, value in enumerate(data, 1)}
        self._scopes: dict[int, list[Symbol]] = defaultdict(list)
        self._columns: dict[tuple[int, int], list[Symbol]] = defaultdict(list)
        for value in symbols:
            self._scopes[value.loops.bit_length()].append(value)
            if value.operation == "column":
                self._columns[value.operands[0].number, value.detail // 4].append(value)

    def write_scope(self, mark: int) -> None:
        """Write the symbols whose innermost loop has this mark, or with 0 those outside all."""
        for value in self._scopes[mark.bit_length()]:
            if value.number not in self.values:
                operands = [self.values[operand.number] for operand in value.operands]
                self.values[value.number] = self._write(value, operands)

    def _write(self, value: Symbol, operands: list) -> Any:
        if value.operation in _INSTRUCTIONS:
            instruction = _INSTRUCTIONS[value.operation][not _is_real(value.kind)]
            return getattr(self.builder, instruction)(*operands)
        if value.operation in ("fabs", "sqrt", "floor", "fmuladd"):
            return vectors.elementwise(self.builder, value.operation, *operands)
        return getattr(self, value.operation.replace(" ", "_"))(value, *operands)

    def loop(self, value: Symbol, begins: Any, *start: Any) -> dict:
        builder, body, entrance = self.builder, value.detail, self.builder.block
        inside, beyond = builder.append_basic_block(), builder.append_basic_block()
        repeats = body.goes_on.operation != "constant" or body.goes_on.detail
        branch = builder.cbranch(begins, inside, beyond)
        if body.is_rare:
            branch.set_weights([1, 20])
        builder.position_at_end(inside)
        changing = [n for n, state in enumerate(body.before) if body.after[n] is not state]
        self.values |= {state.number: x for state, x in zip(body.before, start, strict=True)}
        for n in changing if repeats else ():
            self.values[body.before[n].number] = self._merged((start[n], entrance))
        self.write_scope(body.mark)
        last, after = builder.block, [self.values[state.number] for state in body.after]
        if repeats:
            builder.cbranch(self.values[body.goes_on.number], inside, beyond)
            for n in changing:
                self.values[body.before[n].number].add_incoming(after[n], last)
        else:
            builder.branch(beyond)
        builder.position_at_end(beyond)
        return {n: self._merged((start[n], entrance), (after[n], last)) for n in changing}

    def _merged(self, *origins: tuple[Any, Any]) -> Any:
        """Return the value that depends on the block from which the code has come."""
        merged = self.builder.phi(origins[0][0].type)
        for origin in origins:
            merged.add_incoming(*origin)
        return merged

    def result(self, value: Symbol, results: dict) -> Any:
        return results[value.detail]

    def same(self, value: Symbol, given: Any) -> Any:
        return given

    def argument(self, value: Symbol) -> Any:
        return self._arguments[1 + value.detail]

    def pointer(self, value: Symbol, integer: Any) -> Any:
        return self.builder.inttoptr(integer, _type_of(value.kind))

    def integer(self, value: Symbol, pointer: Any) -> Any:
        return self.builder.ptrtoint(pointer, _WORD)

    def call(self, value: Symbol, code: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(_WORD, [_WORD] * len(arguments))
        return self.builder.call(self.builder.inttoptr(code, kind.as_pointer()), arguments)

    def _datum(self, value: Symbol, element: Any) -> Any:
        table = self.builder.inttoptr(self._arguments[0], element.as_pointer())
        return self.builder.load(self.builder.gep(table, [_WORD(self._places[value.number])]))

    def kept(self, value: Symbol) -> Any:
        return self.builder.inttoptr(self._datum(value, _WORD), _type_of(value.kind))

    def constant(self, value: Symbol) -> Any:
        kind, element, lanes = _type_of(value.kind), _ELEMENTS[value.kind.name], value.kind.lanes
        if value.number not in self._places:
            return kind(value.detail if lanes == 1 else [element(value.detail)] * lanes)
        number = self._datum(value, _WORD if value.kind.name == "word" else ir.DoubleType())
        if value.kind.name == "float32":
            number = self.builder.fptrunc(number, element)
        return number if lanes == 1 else self.spread(value, number)

    def spread(self, value: Symbol, number: Any) -> Any:
        return vectors.spread(self.builder, number, value.kind.lanes)

    def lane_numbers(self, value: Symbol) -> Any:
        return _type_of(value.kind)(list(map(_ELEMENTS[value.kind.name], range(value.kind.lanes))))

    def shuffle(self, value: Symbol, lanes: Any) -> Any:
        if value.kind.lanes == 1:
            return self.builder.extract_element(lanes, LANE_NUMBER(value.detail[0]))
        return vectors.shuffle(self.builder, lanes, lanes.type(None), value.detail)

    def compare(self, value: Symbol, a: Any, b: Any) -> Any:
        if not _is_real(value.operands[0].kind):
            return self.builder.icmp_signed(value.detail, a, b)
        if value.detail == "!=":  # which alone holds for a NaN
            return self.builder.fcmp_unordered("!=", a, b)
        return self.builder.fcmp_ordered(value.detail, a, b)

    def any(self, value: Symbol, mask: Any) -> Any:
        return vectors.any_bit(self.builder, mask)

    def bits(self, value: Symbol, mask: Any) -> Any:
        return self.builder.zext(self.builder.bitcast(mask, ir.IntType(mask.type.count)), _WORD)

    def count_bits(self, value: Symbol, bits: Any) -> Any:
        return self.builder.ctpop(bits)

    def reinterpret(self, value: Symbol, bits: Any) -> Any:
        return self.builder.bitcast(bits, _type_of(value.kind))

    def convert(self, value: Symbol, x: Any) -> Any:
        old, new = value.operands[0].kind, value.kind
        if _is_real(old) != _is_real(new):
            method = "fptosi" if _is_real(old) else "sitofp"
        elif _is_real(new):
            method = "fptrunc" if new.name == "float32" else "fpext"
        else:  # which changes nothing between a word and an index
            method = "trunc" if new.name == "int32" else "sext"
        return getattr(self.builder, method)(x, _type_of(new))

    def address(self, value: Symbol, array: Any, index: Any) -> Any:
        return self.builder.gep(array, [index])

    def span(self, value: Symbol, address: Any) -> Any:
        if value.kind.lanes == 1:
            return self.builder.load(address)
        return self.builder.load(as_vector(self.builder, address, 0, value.kind.lanes), align=4)

    def look_up(self, value: Symbol, array: Any, places: Any) -> Any:
        pointers = vectors.lane_pointers(self.builder, array, places)
        return vectors.gather(self.builder, places.type, pointers, 0)

    def rows(self, value: Symbol, table: Any, first: Any, *rest: Any) -> list:
        width, has_stop = value.detail
        stop, *listed = rest if has_stop else (None, *rest)
        count = value.kind.lanes
        return vectors.row_pointers(
            self.builder, table, _WORD(width), (first, stop), count, *listed
        )

    def column(self, value: Symbol, pointers: list) -> Any:
        """Load it together with the other columns that are needed of the same four."""
        builder, kind = self.builder, _type_of(value.kind)
        needed = self._columns[value.operands[0].number, value.detail // 4]
        if len(needed) == 1 or len(pointers) == 1:
            return vectors.gather(builder, kind, pointers, value.detail)
        first, last = (choose(x.detail for x in needed) for choose in (min, max))
        loaded = vectors.load_columns(builder, kind, pointers, first, last - first + 1)
        self.values |= {x.number: loaded[x.detail - first] for x in needed}
        return self.values[value.number]

    def write_rows(self, value: Symbol, pointers: list, *columns: Any) -> None:
        vectors.store_columns(self.builder, pointers, value.detail, list(columns))

    def write_span(self, value: Symbol, address: Any, lanes: Any) -> None:
        if (count := value.operands[1].kind.lanes) > 1:
            address = as_vector(self.builder, address, 0, count)
        self.builder.store(lanes, address, align=4)

    def prefetch(self, value: Symbol, address: Any) -> None:
        vectors.fetch(self.builder, address, value.detail)
