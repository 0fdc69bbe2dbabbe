"""Builds the Cython modules. Each names its C sources in a `# distutils:` comment."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import setup
from setuptools.command.build_ext import build_ext

# A module built against an older header would disagree with the others on a struct's layout.
HEADERS = [
    str(path) for folder in ("cext", "firmware_iface/c") for path in Path(folder).rglob("*.h")
]


class OptimisedBuild(build_ext):
    def build_extensions(self):
        self.parallel = None  # both firmware builds write object files of the same names
        msvc = self.compiler.compiler_type == "msvc"
        for extension in self.extensions:
            extension.extra_compile_args += ["/O2"] if msvc else ["-O3", "-g0", "-fno-math-errno"]
            extension.depends += HEADERS
        super().build_extensions()


setup(
    ext_modules=cythonize("cext/*.pyx", build_dir="build/cython", language_level=3),
    cmdclass={"build_ext": OptimisedBuild},
)
