"""The flags that setup.py chooses follow the compiler and its target, and not the host."""

import runpy
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[1]
SETUP = runpy.run_path(str(PROJECT / "setup.py"))
MODULES = sorted({path.stem for path in (PROJECT / "skdash").rglob("*.pyx")})
AVX2 = ["-mavx2", "-mfma"]


def compiler(*macros):
    """A command that lists these predefined macros, as ``gcc -dM -E`` does."""
    listing = "\n".join(f"#define {name} 1" for name in macros)
    return [sys.executable, "-c", f"print({listing!r})"]


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (compiler("__x86_64__"), AVX2),
        (compiler("__aarch64__"), []),
        (compiler("__x86_64__", "__MINGW64__"), [*AVX2, "-Wa,-muse-unaligned-vector-move"]),
        (compiler("__x86_64__", "__MINGW64__", "__clang__"), AVX2),
        (["clang", "-arch", "arm64"], []),
        (
            ["clang", "-arch", "arm64", "-arch", "x86_64"],
            ["-Xarch_x86_64", "-mavx2", "-Xarch_x86_64", "-mfma"],
        ),
    ],
    ids=["x86-64", "arm", "mingw", "llvm-mingw", "mac-arm", "mac-universal"],
)
def test_avx2_is_asked_only_of_a_compiler_for_x86(command, expected):
    assert SETUP["avx2_flags"](command) == expected


def test_only_the_hot_loops_may_reorder_or_fuse():
    command = compiler("__x86_64__")
    flags = {module: SETUP["gcc_flags"](module, command) for module in MODULES}
    loops = ["_loops", "_loops_avx2"]
    assert [name for name in MODULES if "-fassociative-math" in flags[name]] == loops
    assert [name for name in MODULES if "-ffp-contract=off" not in flags[name]] == loops
    assert [name for name in MODULES if "-mavx2" in flags[name]] == ["_loops_avx2"]


@pytest.mark.parametrize(("platform", "avx2"), [("win-amd64", ["_loops_avx2"]), ("win-arm64", [])])
def test_msvc_keeps_nan_everywhere_and_avx2_in_its_module(platform, avx2):
    flags = {module: SETUP["msvc_flags"](module, platform) for module in MODULES}
    assert all("/fp:precise" in given and "/fp:fast" not in given for given in flags.values())
    assert [name for name in MODULES if "/arch:AVX2" in flags[name]] == avx2
