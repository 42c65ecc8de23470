"""The command's start-up, the refusal of oversized headers, and reading and writing speed."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import symdss as sd

HEADERS = {
    "order.dat-s": "1\n1\n2000000000\n1\n",
    "variables.dat-s": "1000000000000\n1\n2\n1\n",
    "entries.cbf": "VER\n1\nOBJSENSE\nMIN\nACOORD\n1000000000000\n",
}


def timed(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def command(code, *arguments):
    run = subprocess.run([sys.executable, "-m", "symdss", *arguments], capture_output=True)
    assert run.returncode == code, run.stderr


def main():
    seconds = min(timed(command, 0, "--help") for _ in range(5))
    print(f"symdss --help: {seconds:.3f} s (target: under 0.3 s)")
    problem = sd.generators.block_arrow(constraints=400)
    with tempfile.TemporaryDirectory() as folder:
        for name, header in HEADERS.items():
            Path(folder, name).write_text(header)
            seconds = timed(command, 2, "solve", Path(folder, name))
            print(f"refusing {name}: {seconds:.2f} s (target: under 1 s)")
        print(f"{problem.A.nnz:,} entries:")
        for suffix in (".dat-s", ".cbf", ".mat"):
            path = Path(folder, f"problem{suffix}")
            writing, reading = timed(sd.write, problem, path), timed(sd.read, path)
            size = path.stat().st_size / 1e6
            print(
                f"  {suffix:7}{size:5.0f} MB, written in {writing:.2f} s, read in {reading:.2f} s"
            )


if __name__ == "__main__":
    main()
