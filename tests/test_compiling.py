import os
import subprocess
import sys

PROGRAM = """
import sys
import numpy as np
from hivest.compiling import compiled

@compiled()
def squares(values):
    return values * values

print(squares(np.arange(3.0)).sum(), len(squares.stats.cache_hits), len(squares.stats.cache_misses))
print("numba.np.arraymath" in sys.modules)
if sys.argv[1:]:
    print(squares(np.arange(4)).sum())
"""


def test_a_later_process_loads_the_code_without_the_compiler_and_can_still_compile(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def printed(*arguments):
        command = [sys.executable, tmp_path / "program.py", *arguments]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(command, env=environment, text=True).split()

    assert printed() == ["5.0", "0", "1", "True"]
    assert printed("another type") == ["5.0", "1", "0", "False", "14"]
