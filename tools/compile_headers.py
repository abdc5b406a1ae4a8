"""Compiles the kernels' C headers for Windows and macOS, with Clang on any system.

Nothing is linked or run. MSVC itself is imitated: Clang takes the branches that are written for
it, and refuses what MSVC's default dialect of C lacks.
"""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

HEADERS = Path(__file__).resolve().parents[1] / "hamsi_cy" / "_native" / "simd"
ENTRY_POINT = re.compile(r"^static inline \w+ (hamsi_\w+)\(", re.MULTILINE)
# All that the kernels need of the target's C library, which is not at hand.
STRING_H = """
#include <stddef.h>
void *memcpy(void *, const void *, size_t);
void *memmove(void *, const void *, size_t);
void *memset(void *, int, size_t);
"""

WINDOWS_X86, WINDOWS_ARM = "--target=x86_64-pc-windows-msvc", "--target=aarch64-pc-windows-msvc"
# By default MSVC has most of C99, but not `restrict` or arrays of variable length.
AS_MSVC = "-U__clang__ -std=c99 -pedantic -Wvla -Drestrict=@ -Wno-language-extension-token"
ANY_INTRINSIC = "-mavx512f -mfma -mxsave"  # MSVC allows them in any function
TARGETS = {
    "Windows, x86-64, Clang": WINDOWS_X86,
    "Windows, ARM64, Clang": WINDOWS_ARM,
    "Windows, x86-64, as MSVC": f"{WINDOWS_X86} {AS_MSVC} {ANY_INTRINSIC}",
    "Windows, ARM64, as MSVC": f"{WINDOWS_ARM} {AS_MSVC}",
    "macOS, x86-64": "--target=x86_64-apple-macos11",
    "macOS, ARM64": "--target=arm64-apple-macos11",
}
COMMON = "-ffreestanding -nostdlibinc -Wall -Wno-unused-function -Werror -ferror-limit=3"


def translation_units() -> dict[str, str]:
    """A source for each header that Cython includes. It uses the functions, so code is emitted."""
    units = {}
    for header in sorted(HEADERS.glob("*.h")):
        if names := sorted(set(ENTRY_POINT.findall(header.read_text(encoding="utf-8")))):
            uses = ", ".join(f"(void (*)(void)){name}" for name in names)
            units[header.name] = f'#include "{header.name}"\nvoid (*used[])(void) = {{{uses}}};\n'
    return units


def compile_unit(flags: str, library: str, source: str) -> str:
    """The compiler's complaints, or nothing."""
    command = [os.environ.get("CLANG", "clang"), *f"{COMMON} {flags}".split()]
    command += ["-I", str(HEADERS), "-I", library, "-x", "c", "-c", "-", "-o", os.devnull]
    done = subprocess.run(command, input=source, capture_output=True, text=True)
    return (done.stderr or f"exit status {done.returncode}\n") if done.returncode else ""


def main() -> int:
    units, n_failed = translation_units(), 0
    with tempfile.TemporaryDirectory() as library, ThreadPoolExecutor(os.cpu_count()) as pool:
        Path(library, "string.h").write_text(STRING_H)
        for target, flags in TARGETS.items():
            results = pool.map(partial(compile_unit, flags, library), units.values())
            errors = list(filter(None, results))
            print(f"{target}: {len(units) - len(errors)} of {len(units)} headers compile")
            print(*errors, sep="", end="", flush=True)
            n_failed += len(errors)
    return 1 if n_failed or not units else 0


if __name__ == "__main__":
    sys.exit(main())
