#!/usr/bin/env bash
# test_conda.sh VENV TESTS...   runs these quick tests, and those on 8 ranks, on the stack of
# environment.yml, and passes runs between that stack and the one in VENV.
set -euo pipefail
cd "$(dirname "$0")/.."
other=$(realpath "$1") work=$(mktemp -d)
shift
trap 'rm -rf "$work"' EXIT

bash scripts/install.sh "$work/venv" conda test
export PATH="$work/venv/bin:$PATH" SOHB_OTHER_STACK=$other
sohb-mpi doctor
SOHB_EXPECT_DISTRIBUTION=1 TESTS="$*" bash scripts/test.sh python quick quick-parallel
