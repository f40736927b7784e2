"""`dnls`, followed by a line with this rank's peak memory in bytes.

The resident size counts a page that two ranks share once in each. The first figure gives each rank
half of such a page, so that the ranks add up to what the node or a control group is charged.
"""

import re
import sys
import threading
import time
from pathlib import Path

from dnls_mpi.cli import main


def _sizes() -> dict[str, int]:
    text = "".join(Path("/proc/self", name).read_text() for name in ("smaps_rollup", "status"))
    return {name: 1024 * int(size) for name, size in re.findall(r"(\w+):\s+(\d+) kB", text)}


def _watch(samples: list[tuple[int, int]]) -> None:
    while True:
        sizes = _sizes()
        samples.append((sizes["VmRSS"], sizes["RssShmem"] - sizes["Pss_Shmem"]))
        time.sleep(0.2)


if __name__ == "__main__":
    samples: list[tuple[int, int]] = []
    threading.Thread(target=_watch, args=(samples,), daemon=True).start()
    code = main()
    resident = _sizes()["VmHWM"]
    # Samples can miss the peak. The kernel's own mark cannot, but only counts shared pages whole.
    peak = max(resident - max(samples)[1], *(size - others for size, others in samples))
    print(f"peak {peak} resident {resident}")
    sys.exit(code)
