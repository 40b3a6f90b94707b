"""Compiling plain Python by tracing it.

A function is called once on symbols in place of numbers. Each operation on a symbol makes a new
one, so the results hold a record of the whole calculation, which is compiled to vector code.

`symbols` has the record, and `memory` the symbols for tables. `arrays` and `functions` let NumPy
work on symbols. `program` compiles a record and calls it.

What follows from tracing:

- A plain number stays plain, and a product with 0 vanishes. So a plane needs no code of its own,
  and Python's `if` on the case costs nothing.
- The same operation on the same symbols is recorded once. So a formula may work out a value each
  time that it needs it.
- A symbol is calculated outside every loop in which it does not change. Work that must stay inside
  a block has to depend on that block's state, or on `loops.here(value)`.
- Numbers are data, and the cache's key is the record's structure. So another parameter or seed
  compiles nothing.
- A symbol has a kind and a number of lanes. Floats that meet doubles are widened. A symbol of one
  lane, such as the time, is spread over the lanes that it meets, and takes their precision.

The engine is written in the same way, with statements in place of formulas. `loops` has `each`,
`as_long_as` and `when` for `for`, `while` and `if`, and `Variable` for a local variable.
`memory.Array` reads and writes in the order of the code. The fields of a `structs.Struct` carry
arguments and results, and `program.call` calls another program, or Python.

Python runs each block once, while it traces. So a plain `for` or `if` decides what is compiled, and
`print` shows no values. Nothing checks an index.
"""
