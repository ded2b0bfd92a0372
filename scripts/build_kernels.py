"""Hatchling's hook that compiles the kernels. Without a working compiler the wheel is pure Python.

With ULAM_STRICT_BUILD set, warnings are errors and a failure stops the build. Run as a script,
with hatchling and setuptools installed, it rebuilds the extension in the source tree.
"""

import os
import runpy
import shutil
import sysconfig
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from setuptools import Distribution, Extension
from setuptools.command.build_ext import build_ext

PACKAGE = Path(__file__).resolve().parents[1] / "src" / "ulam" / "_kernels"
# No operation is fused or reordered. The last two change no value: they say that nothing reads
# errno or the exception flags, without which loops with a root or a comparison stay scalar.
FLAGS = ["-O3", "-fno-fast-math", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
STRICT_FLAGS = ["-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Wno-unused-parameter", "-Werror"]
IS_STRICT = bool(os.environ.get("ULAM_STRICT_BUILD"))


class BuildWithFlags(build_ext):
    def build_extension(self, extension):
        if self.compiler.compiler_type == "msvc":
            extension.extra_compile_args = ["/O2", "/std:c11", "/fp:precise"]
        else:
            extension.extra_compile_args = ["-std=c11", "-g0", *FLAGS, *STRICT_FLAGS * IS_STRICT]
            # Linking with a user's -ffast-math would flush subnormals in the whole process.
            extension.extra_link_args, extension.libraries = FLAGS[:2], ["m"]
        super().build_extension(extension)


def compile_into(folder):
    """The path of the new extension."""
    checksum = runpy.run_path(str(PACKAGE / "source.py"))["checksum"]()
    extension = Extension(
        "_native",
        [str(PACKAGE / "c" / "module.c")],
        define_macros=[("SOURCE_CHECKSUM", f"{checksum}u")],
        py_limited_api=True,
    )
    command = BuildWithFlags(Distribution({"ext_modules": [extension]}))
    command.build_lib = command.build_temp = folder
    command.ensure_finalized()
    command.run()
    return Path(command.get_ext_fullpath("_native"))


def place_in_source(built):
    # Writing over a library would crash the processes that have it loaded.
    (PACKAGE / built.name).unlink(missing_ok=True)
    shutil.copy(built, PACKAGE)


class KernelsHook(BuildHookInterface):
    def initialize(self, version, build_data):
        self.folder = tempfile.TemporaryDirectory()
        try:
            built = compile_into(self.folder.name)
        except Exception as error:
            if IS_STRICT:
                raise
            self.app.display_warning(f"Ulam will use its NumPy kernels: compiling failed ({error})")
            return
        if version == "editable":
            place_in_source(built)
            return
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")
        build_data["force_include"][str(built)] = f"ulam/_kernels/{built.name}"

    def finalize(self, version, build_data, artifact_path):
        self.folder.cleanup()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        place_in_source(compile_into(scratch))
