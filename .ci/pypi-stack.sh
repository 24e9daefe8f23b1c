#!/usr/bin/env bash
# Fill a virtual environment with MPI, BLAS, HDF5 and PETSc from PyPI alone. setup.sh --pypi calls this.
#
#   [PETSC_CONFIGURE_OPTIONS=...] bash .ci/pypi-stack.sh VENV
#
# All but PETSc and petsc4py come as wheels. Those two are compiled, which needs cc, make, nm and Python's headers.
set -euo pipefail

PETSC_RELEASE='3.25.*'
venv=${1:?name a virtual environment}
python=$venv/bin/python
export PATH=$venv/bin:$PATH MPICC=$venv/bin/mpicc
unset PETSC_DIR PETSC_ARCH

say() { printf 'setup: %s\n' "$*"; }
fail() { printf 'setup: %s\n' "$*" >&2; exit 1; }
pip_install() { "$python" -m pip install --quiet --disable-pip-version-check "$@"; }
has() { "$python" -I -c "import importlib.util, sys; sys.exit(not importlib.util.find_spec('$1'))"; }

# A cached build would hold the paths of another environment.
compile() {
    say "compiling $1, which takes several minutes; its output goes to $venv/$1.log"
    "$python" -m pip install --verbose --no-cache-dir --no-build-isolation --no-deps "$1==$PETSC_RELEASE" \
        &>"$venv/$1.log" || fail "$1 could not be built; see $venv/$1.log"
}

[[ $(uname) == Linux ]] || fail "the set-up from PyPI is for Linux; see docs/installation.md for the other routes"
[[ $venv != *[[:space:]]* ]] || fail "PETSc cannot be built under a path with spaces; move the checkout"
for tool in cc make nm; do
    command -v $tool >/dev/null || fail "building PETSc needs $tool; load your site's compiler module"
done
headers=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
[[ -f $headers/Python.h ]] || fail "building petsc4py needs $headers/Python.h; choose a Python with headers: PYTHON=..."

say "installing the wheels of MPICH, OpenBLAS, mpi4py, h5py and NumPy"
pip_install --only-binary :all: mpich scipy-openblas32 mpi4py h5py numpy \
    'cython>=3,<3.2' 'setuptools>=70' wheel patchelf ||
    fail "pip failed (see above); it needs access to a package index"

if ! has petsc; then
    # The wheel's routines are called scipy_dgemm_ and so on, so a header gives PETSc's calls those names.
    blas=$("$python" -c 'import scipy_openblas32 as blas; print(blas.get_lib_dir())')/libscipy_openblas.so
    names=$venv/include/blas-names.h
    nm -D --defined-only "$blas" | sed -nE 's/.* T scipy_([a-z0-9]+_)$/#define \1 scipy_\1/p' >"$names"
    # Ours come first, so that the user's win.
    export PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 --with-x=0 --with-blaslapack-lib=$blas \
--CPPFLAGS=-include$names --COPTFLAGS=-O2 ${PETSC_CONFIGURE_OPTIONS:-}"
    compile petsc
fi
if ! has petsc4py; then
    # It is one huge file of thin wrappers. Optimising it, even at -O1, takes ten minutes and 2.7 GB, for little gain.
    usual=$("$python" -c 'import sysconfig; print(sysconfig.get_config_var("CFLAGS"))')
    CFLAGS="$usual -O0 -g0 ${CFLAGS:-}" compile petsc4py
fi
