"""Builds the Cython modules. Each names its C sources in a `# distutils:` comment."""

import copy
import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# A module built against an older header would disagree with the others on a struct's layout.
HEADERS = [
    str(path) for folder in ("cext", "firmware_iface/c") for path in Path(folder).rglob("*.h")
]
# Cython's own support code. A copy in each module would be half of all that is compiled.
SUPPORT = "cext._cython_support"
JOBS = min(os.cpu_count() or 1, 8)


def translate(folder):
    """The modules, with their C written to this folder."""
    return cythonize(
        [Extension("*", ["cext/*.pyx"]), Extension(SUPPORT, [])],
        build_dir=folder,
        language_level=3,
        nthreads=JOBS,
        shared_utility_qualified_name=SUPPORT,
    )


def size_of_sources(extension):
    return sum(Path(source).stat().st_size for source in extension.sources)


class OptimisedBuild(build_ext):
    def build_extensions(self):
        msvc = self.compiler.compiler_type == "msvc"
        if msvc and not self.compiler.initialized:
            self.compiler.initialize()  # or the threads would race to do it
        for extension in self.extensions:
            extension.extra_compile_args += ["/O2"] if msvc else ["-O3", "-g0", "-fno-math-errno"]
            extension.depends += HEADERS
        self.extensions.sort(key=size_of_sources, reverse=True)  # so that the jobs end together
        self.parallel = self.parallel or JOBS
        super().build_extensions()

    def build_extension(self, extension):
        """In a folder of its own, since the firmware builds write objects of the same names."""
        apart = copy.copy(self)
        apart.build_temp = str(Path(self.build_temp, extension.name.rpartition(".")[2]))
        build_ext.build_extension(apart, extension)


if __name__ == "__main__":  # On Windows and macOS, each of Cython's processes imports this file.
    setup(ext_modules=translate("build/cython"), cmdclass={"build_ext": OptimisedBuild})
