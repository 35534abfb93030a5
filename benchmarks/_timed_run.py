"""Times one run of a scenario on the MicroPython target, and prints its figures as JSON.

It uses only what the first release had, so that it runs on that release too.
"""

import json
import resource
import sys
import tempfile
import time
from pathlib import Path

from evencell_hil.bench import Bench
from evencell_hil.scenario import load_scenario


def main() -> None:
    scenario = load_scenario(sys.argv[1], json.loads(sys.argv[2]))
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(scenario, "micropython", out=Path(folder))
        began_s, began_cpu_s = time.perf_counter(), time.process_time()
        with bench:
            summary = bench.run()
        wall_s, bench_cpu_s = time.perf_counter() - began_s, time.process_time() - began_cpu_s
        file_bytes = sum(path.stat().st_size for path in Path(folder).iterdir())
    if summary["target"] != "micropython" or summary["faults"] or summary["violations"]:
        sys.exit(f"the run is no fair measure: {summary}")
    firmware = resource.getrusage(resource.RUSAGE_CHILDREN)
    figures = {
        "time_s": summary["time_s"],
        "wall_s": wall_s,
        "bench_cpu_s": bench_cpu_s,
        "firmware_cpu_s": firmware.ru_utime + firmware.ru_stime,
        "peak_mib": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "file_mb": file_bytes / 1e6,
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
