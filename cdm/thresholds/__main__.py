"""`python -m cdm.thresholds` simulates the shipped tables again. They should come out byte for byte."""

from cdm.thresholds.calibration import calibrate
from cdm.thresholds.effort import Effort
from cdm.thresholds.store import SHIPPED, file_name, shipped_statistics, write_table


def main() -> None:
    for statistic in shipped_statistics():
        effort = Effort(statistic, scale=8, confirmed=1e9)
        for rare in (False, True):
            path = SHIPPED / file_name(statistic, rare)
            write_table(path, calibrate(effort, rare, lambda share: None))
            print(f"wrote {path}", flush=True)


if __name__ == "__main__":
    main()
