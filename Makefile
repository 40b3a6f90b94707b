# make run      install what is missing, run the demonstration under MPI, and make its report
# make test     install what is missing, and run the quick tests
# make test-slow    the slow tests, and those on 8 ranks
# make test-slurm   the job scripts, on a private SLURM
# make test-hosts   every solver on three hosts, made of network namespaces; needs root
# make test-debian13   `make run` on a bare Debian 13, in a chroot; needs root
# make test-viewers   the output in ParaView and OVITO; docs/developing.md says how to get them
# make docs     the manual as a site, in build/site
# make lint     ruff on all code, mypy on the source
# make benchmark   speed and memory beside other codes; or one part, as in benchmark-agents
#                  ARGS="mesh wide" picks rows of benchmark-regimes, and ARGS=--no-sisyphe spares
#                  benchmark-agents its largest peer
#
# RANKS=8 sets the ranks, ARGS="helix --set model.nu=40" goes to the run. ROUTE=conda installs
# from conda-forge, without root, and ROUTE=pip with pip alone.

VENV ?= .venv
RANKS ?= 2
ROUTE ?= auto

export PATH := $(abspath $(VENV))/bin:$(PATH)
# Open MPI refuses root, as in a container, and more ranks than cores (versions 4 and 5).
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

INSTALL = bash scripts/install.sh "$(VENV)" $(ROUTE)
PYTHON = "$(VENV)/bin/python"
MPIEXEC = env mpiexec

.PHONY: run install test test-slow test-slurm test-hosts test-debian13 test-viewers docs lint benchmark
.NOTPARALLEL:

run: install
	$(MPIEXEC) -n $(RANKS) $(PYTHON) -m sohb_mpi.run --report $(ARGS)

install:
	@$(INSTALL)

test:
	@$(INSTALL) test
	@bash scripts/test.sh $(PYTHON) quick

test-slow:
	@$(INSTALL) test
	@bash scripts/test.sh $(PYTHON) slow parallel

test-slurm:
	@$(INSTALL) test
	bash scripts/with_local_slurm.sh $(PYTHON) -m pytest -q tests/slurm

test-hosts:
	@$(INSTALL) test
	bash scripts/with_three_hosts.sh $(PYTHON) -m pytest -q tests/hosts

test-debian13:
	bash scripts/test_debian13.sh $(ARGS)

test-viewers:
	@$(INSTALL) test
	SOHB_VIEWERS="$(CURDIR)/results/viewers" $(PYTHON) -m pytest -q -rs tests/viewers

docs:
	@$(INSTALL) docs
	$(PYTHON) -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs/site docs build/site
	@echo "Open build/site/index.html"

lint:
	@$(INSTALL) lint
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy

benchmark: # a part whose peer cannot be installed does not hold up the others
	@$(MAKE) --keep-going $(addprefix benchmark-,baselines regimes terms models agents density size jumps continuum viscous kinetic reading measuring scripts fitting)

benchmark-agents: PEERS = lammps gromacs $(if $(filter --no-sisyphe,$(ARGS)),,sisyphe)
benchmark-density benchmark-size: PEERS = lammps
benchmark-jumps benchmark-models: PEERS = sisyphe
benchmark-continuum: PEERS = pyclaw
benchmark-%: install
	@$(if $(PEERS),bash benchmarks/install_peers.sh $(PEERS))
	$(PYTHON) benchmarks/$*.py $(ARGS)
