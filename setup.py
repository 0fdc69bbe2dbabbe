"""Builds the Cython modules. Each names its C sources in a `# distutils:` comment."""

from Cython.Build import cythonize
from setuptools import setup
from setuptools.command.build_ext import build_ext


class OptimisedBuild(build_ext):
    def build_extensions(self):
        msvc = self.compiler.compiler_type == "msvc"
        for extension in self.extensions:
            extension.extra_compile_args += ["/O2"] if msvc else ["-O3", "-g0", "-fno-math-errno"]
        super().build_extensions()


setup(
    ext_modules=cythonize("cext/*.pyx", build_dir="build/cython", language_level=3),
    cmdclass={"build_ext": OptimisedBuild},
)
