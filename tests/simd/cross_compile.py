"""Print the fused vector instructions of the agents' richest programs, on another processor.

Run with numba set to a processor of four lanes; the argument is LLVM's name for the target.
"""

import re
import sys

import llvmlite.binding as llvm

from sohb_mpi import load_case
from sohb_mpi.ibm.solver import AgentSolver
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simd.llvm import linking

llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple(sys.argv[1]).create_target_machine(features="+neon", opt=2)


def fused_instructions(code):
    assert "llvm.x86" not in code
    module = llvm.parse_assembly(re.sub(r"(?m)^target (triple|datalayout).*$", "", code))
    module.triple, module.data_layout = sys.argv[1], str(machine.target_data)
    return len(re.findall(r"fml[as]\s+v\d+\.(?:2d|4s)", machine.emit_assembly(module)))


machine_code, counts = linking.machine_code, []
linking.machine_code = lambda x: counts.append(fused_instructions(str(x))) or machine_code(x)
for settings in ({}, {"ibm.precision": "single"}):
    AgentSolver(load_case("mill", {"model.kernel": "tent"} | settings), Communicator())
# The two turns, and the two sums over pairs, each with a fused addition for each entry.
print(*sorted(counts)[-4:])
