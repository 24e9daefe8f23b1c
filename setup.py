"""Builds the compiled loops in psurfns/kernels. All else about the package is in setup.cfg.

PSURFNS_BUILDS=checked builds them with every index checked, for the tests; PSURFNS_KERNELS=checked then runs that.
"""

import os
import runpy
import sys
import sysconfig
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

KERNELS = Path("psurfns/kernels")
# Cython's own code for typed arrays, which is most of what there is to compile, goes once into this module.
SHARED = "psurfns.kernels._cython"

# None of these flags names the processor that builds: the choice among the builds is made where psurfns runs.
_OPTIMISED = ["-O3", "-g0", "-fstrict-aliasing", "-fno-wrapv", "-fno-math-errno"]
FLAGS = {
    "portable": _OPTIMISED,
    "avx2": [*_OPTIMISED, "-mavx2", "-mfma", "-mpopcnt"],
    "checked": ["-O0", "-g0", "-DCHECK_INDICES"],
}
_USUAL_BUILDS = "portable avx2" if sysconfig.get_platform().endswith("x86_64") else "portable"
BUILDS = os.environ.get("PSURFNS_BUILDS", _USUAL_BUILDS).split()

NO_COMPILER = """psurfns has compiled loops, so installing it needs a C compiler and Python's headers. {cause}.
  Debian, Ubuntu:  apt-get install gcc python3-dev
  a cluster:       load its compiler module, or name a compiler with CC=...
  conda:           conda install -c conda-forge c-compiler"""


def extensions(build: str) -> list[Extension]:
    """Each .pyx file as a module in the folder of that build."""
    sys.modules["pythran"] = None  # Cython would import it if it is there, and it replaces the compiler's driver
    from Cython.Build import cythonize

    is_checked = build == "checked"
    directives = {
        "language_level": 3,
        "boundscheck": is_checked,
        "initializedcheck": is_checked,
        "wraparound": False,
        "cdivision": True,
        "auto_pickle": False,
    }
    translated = cythonize(
        [Extension("*", [str(KERNELS / "*.pyx")]), Extension(SHARED, [f"{SHARED.replace('.', '/')}.c"])],
        shared_utility_qualified_name=SHARED,
        build_dir=f"build/{'checked' if is_checked else 'cython'}",
        compiler_directives=directives,
        quiet=True,
    )
    return [
        Extension(
            each.name.replace(".kernels.", f".kernels.{build}."),
            each.sources,
            include_dirs=[str(KERNELS)],
            depends=[str(KERNELS / "lanes.h"), "setup.py"],
            # Vectors are passed to inlined functions alone, so their calling convention does not matter.
            extra_compile_args=[*FLAGS[build], "-Wno-psabi", *each.extra_compile_args],
        )
        for each in translated
    ]


class BuildKernels(build_ext):
    def run(self) -> None:
        """Each folder gets a digest of the sources, by which psurfns knows that it is up to date."""
        folders = [Path(self.get_ext_fullpath(f"psurfns.kernels.{build}.processor")).parent for build in BUILDS]
        for folder in folders:
            folder.mkdir(parents=True, exist_ok=True)
        super().run()
        digest = runpy.run_path(str(KERNELS / "sources.py"))["source_digest"]()
        for folder in folders:
            (folder / "sources.sha256").write_text(digest)

    def build_extensions(self) -> None:
        """One build after the other, since they share the names of their object files."""
        self._require_compiler()
        everything, scratch, self.parallel = self.extensions, self.build_temp, True
        for build in BUILDS:
            self.extensions = [each for each in everything if f".{build}." in each.name]
            self.build_temp = str(Path(scratch, build))
            super().build_extensions()
        self.extensions, self.build_temp = everything, scratch

    def _require_compiler(self) -> None:
        trials = {"": "No working compiler was found", "#include <Python.h>": "Python.h was not found"}
        with tempfile.TemporaryDirectory() as folder:
            for line, cause in trials.items():
                Path(folder, "trial.c").write_text(f"{line}\nint trial;\n")
                try:
                    self.compiler.compile([str(Path(folder, "trial.c"))], output_dir=folder)
                except (CCompilerError, ExecError, OSError):
                    raise PlatformError(NO_COMPILER.format(cause=cause)) from None


setup(ext_modules=[each for build in BUILDS for each in extensions(build)], cmdclass={"build_ext": BuildKernels})
