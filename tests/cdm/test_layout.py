"""Adding a part leaves stored state as it is."""

import subprocess
import sys

from cdm.engine.layout import PARTS
from tests.worker.golden import GOLDEN

WITH_MORE_PARTS = """
import sys
from cdm.engine import layout
from cdm.parts.trail import Trail
layout.PARTS += (Trail(),) * int(sys.argv[2])
from cdm import CDM
sys.stdout.buffer.write(CDM.load(sys.argv[1]).__getstate__())
"""


def test_the_stored_numbers_of_the_parts_never_change():
    names = [type(part).__name__ for part in PARTS[:8]]
    assert names == ["Tree", "Profile", "Scan", "Trail", "Ranks", "Blanks", "Categories", "Errors"]


def test_a_monitor_saved_while_confirming_opens_whole_after_parts_are_added():
    def saved_again(added):
        return subprocess.check_output(
            [sys.executable, "-c", WITH_MORE_PARTS, GOLDEN / "v2" / "monitor.zip", added]
        )

    assert saved_again("5") == saved_again("0")
