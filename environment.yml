# The whole stack without root: MPI, parallel HDF5 and PETSc. `make install ROUTE=conda` uses this.
# For MPICH, write mpich for each openmpi.
name: sohb_mpi
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.13
  - numba>=0.61,<0.69
  - numpy
  - scipy
  - openmpi
  - mpi4py
  - h5py=*=mpi_openmpi_*
  - petsc=*=real_*
  - petsc4py
  - pip
