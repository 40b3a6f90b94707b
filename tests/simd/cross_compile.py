"""Print, for each hot kernel, its fused vector instructions when compiled for another processor.

Run with numba set to a processor of four lanes; the argument is LLVM's name for the target.
"""

import re
import sys

import llvmlite.binding as llvm
import numba

from sohb_mpi import load_case
from sohb_mpi.ibm.influence import weighting
from sohb_mpi.ibm.neighbours import neighbour_sum
from sohb_mpi.ibm.turning import turn
from sohb_mpi.simd import compiler

llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple(sys.argv[1]).create_target_machine(features="+neon", opt=2)
weight = weighting(load_case("mill"))
for kernel in (neighbour_sum(weight, False), neighbour_sum(weight, True), turn):
    function = kernel.__wrapped__
    compiled = numba.njit(compiler.signature_of(function), **compiler.OPTIONS)(function)
    (code,) = compiled.inspect_llvm().values()
    assert "llvm.x86" not in code
    module = llvm.parse_assembly(re.sub(r"(?m)^target (triple|datalayout).*$", "", code))
    module.triple, module.data_layout = sys.argv[1], str(machine.target_data)
    print(len(re.findall(r"fmla\s+v\d+\.(?:2d|4s)", machine.emit_assembly(module))))
