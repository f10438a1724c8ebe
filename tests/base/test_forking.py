import os
import subprocess
import sys

import pytest

from ekfpod.base.forking import apart
from ekfpod.base.parallel import usable_cores

# In a process of its own, since the test runner has threads.
PRELUDE = """
import os, time
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.base.forking import apart
"""
CHECKS = """
with apart(lambda size: (os.getpid(), bytes(size)), 1 << 20) as result:
    child, content = result()
print(child != os.getpid(), len(content))

def refuse():
    raise InputError("No such file.")

for work in (refuse, lambda: os._exit(3)):
    try:
        with apart(work) as result:
            result()
    except (InputError, SolutionError) as error:
        print(type(error).__name__, str(error)[:16])

with apart(time.sleep, 600):
    pass
try:
    os.wait()
except ChildProcessError:
    print("none left")
"""


def test_a_library_call_does_the_work_itself(monkeypatch):
    monkeypatch.delenv("EKFPOD_FORK", raising=False)
    with apart(os.getpid) as result:
        assert result() == os.getpid()


@pytest.mark.skipif(sys.platform != "linux" or usable_cores() < 2, reason="nothing is forked")
def test_a_copy_gives_its_result_or_its_error_and_never_outlives_the_block():
    command, environment = [sys.executable, "-c", PRELUDE + CHECKS], {"EKFPOD_FORK": "1"}
    said = subprocess.check_output(command, env=os.environ | environment, text=True, timeout=60)
    assert said.splitlines() == [
        "True 1048576",
        "InputError No such file.",
        "SolutionError A second process",
        "none left",
    ]
