"""Builds the extensions, with OpenMP where a trial build shows that the compiler has it."""

import os
import re
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

PACKAGE = Path("hamsi_cy")
HEADERS = PACKAGE / "_native" / "simd"
# Cython generates this module to hold its memoryview code. Otherwise every extension has a copy,
# and takes three times as long to compile.
SHARED = Extension("hamsi_cy._memoryviews", ["hamsi_cy/_memoryviews.c"])
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}

# (compile flags, link flags), tried in turn. The second pair is Apple's clang with libomp.
UNIX_OPENMP = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]
MSVC_OPENMP = [(["/openmp"], [])]
OPENMP_TRIAL = """
#include <omp.h>
#ifndef _OPENMP
#error the flag was ignored
#endif
int main(void) { return omp_get_max_threads() < 1; }
"""


class BuildExtensions(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        if self.parallel is None:
            self.parallel = True

    def build_extensions(self) -> None:
        self.translate()
        msvc = self.compiler.compiler_type == "msvc"
        compile_flags, link_flags = self.find_openmp(MSVC_OPENMP if msvc else UNIX_OPENMP)
        # No -march=native, since the kernels choose their instruction set at run time, and no
        # -ffast-math, which would turn off subnormal numbers for the whole process.
        level = ["-O1", "-g1"] if self.debug else ["-O3", "-g0"]
        tuning = ["/O2"] if msvc else [*level, "-ffp-contract=fast", "-fno-trapping-math"]
        for extension in self.extensions:
            extension.extra_compile_args += tuning + compile_flags
            extension.extra_link_args += link_flags
        super().build_extensions()

    def translate(self) -> None:
        """Run Cython here, and not on import, since an sdist and the metadata do without it."""
        translated = cythonize(
            self.extensions,
            shared_utility_qualified_name=SHARED.name,
            build_dir="build/cython",
            compiler_directives=DIRECTIVES,
            nthreads=min(os.cpu_count() or 1, 8),
        )
        by_name = {extension.name: extension for extension in translated}
        for extension in self.extensions:
            extension.sources = by_name[extension.name].sources
            extension.depends = by_name[extension.name].depends

    def find_openmp(self, candidates: list) -> tuple[list[str], list[str]]:
        if not os.environ.get("HAMSI_NO_OPENMP"):
            for flags in candidates:
                if self.trial_builds(*flags):
                    return flags
        self.warn("building without OpenMP: hamsi_cy will run on one thread")
        return [], []

    def trial_builds(self, compile_flags: list[str], link_flags: list[str]) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "trial.c")
            source.write_text(OPENMP_TRIAL)
            try:
                objects = self.compiler.compile(
                    [str(source)], output_dir=folder, extra_postargs=compile_flags
                )
                # Linked as an extension is, since an executable's link ignores LDFLAGS.
                self.compiler.link_shared_lib(
                    objects, "trial", output_dir=folder, extra_postargs=link_flags
                )
            except (CompileError, LinkError):
                return False
        return True


def extension(source: Path) -> Extension:
    uses_headers = re.search(r"_native/simd/|_kernels cimport", source.read_text(encoding="utf-8"))
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[str(PACKAGE)],
        depends=[path.as_posix() for path in sorted(HEADERS.glob("*.h")) if uses_headers],
    )


# On some systems Cython's worker processes import this file again.
if __name__ == "__main__":
    setup(
        cmdclass={"build_ext": BuildExtensions},
        ext_modules=[SHARED, *(extension(source) for source in sorted(PACKAGE.rglob("*.pyx")))],
    )
