import subprocess

import pytest

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]


@pytest.fixture
def run_c(tmp_path, require_tool):
    """Compiles a program strictly, with the headers in ``tmp_path``, and returns the lines that it prints."""

    def run(source, compiler="gcc", standard="c99"):
        (tmp_path / "main.c").write_text(source)
        command = [require_tool(compiler), f"-std={standard}", *STRICT, "main.c", "-o", "main"]
        subprocess.run(command, cwd=tmp_path, check=True)
        return subprocess.check_output([tmp_path / "main"], text=True).splitlines()

    return run
