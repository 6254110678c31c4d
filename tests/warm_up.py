"""Compiles the kernels before the tests start, so that no worker with a deadline waits for the compiler."""

import runpy
from pathlib import Path

if __name__ == "__main__":
    rehearsal = runpy.run_path(str(Path(__file__).parent.parent / "docker" / "compile_kernels.py"))
    rehearsal["rehearse"](rehearsal["Settings"](detector="ranks", window="5m", breaks=True))
    rehearsal["rehearse_whole_stream"]()
