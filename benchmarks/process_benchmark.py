#!/usr/bin/env python3
"""Prints what the whole process of rise_slam costs: CPU seconds, peak memory and error, with and without loops.

Without sequences it simulates laps of a room at one and ten times the length.
"""

from __future__ import annotations

import argparse
import csv
import os
import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    peak_mb: float
    errors_cm: str
    mean_frame_ms: float
    worst_frame_ms: float


def measure(program: Path, sequence: Path, options: list[str]) -> Cost:
    with tempfile.TemporaryDirectory() as out:
        command: list[str] = [str(program), str(sequence), "--out", out, "--no-report", "--start-from-truth", *options]
        with open(Path(out, "summary"), "w") as summary:
            child: subprocess.Popen[bytes] = subprocess.Popen(command, stdout=summary)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode != 0:
            raise SystemExit(f"{' '.join(command)} ended with status {child.returncode}")
        with open(Path(out, "frames.csv")) as table:
            frames_ms: list[float] = [float(row["frontend_ms"]) for row in csv.DictReader(table)]
        errors: list[str] = re.findall(r"([\d.]+) cm (?:causal|final)", Path(out, "summary").read_text())
    cpu_s: float = usage.ru_utime + usage.ru_stime
    return Cost(cpu_s, usage.ru_maxrss / 1024, " / ".join(errors), sum(frames_ms) / len(frames_ms), max(frames_ms))


def print_rows(programs: Path, yardstick: Path | None, sequence: Path) -> None:
    """The yardstick runs first and without loops. If none is given it is the program itself."""
    unit: Cost = measure(yardstick or programs / "rise_slam", sequence, ["--no-loops"])
    for loops, options in (("no", ["--no-loops"]), ("yes", [])):
        cost: Cost = measure(programs / "rise_slam", sequence, options)
        print(
            f"| `{sequence.name}` | {loops} | {cost.cpu_s:.1f} | {cost.cpu_s / unit.cpu_s:.2f} | {cost.peak_mb:.0f} "
            f"| {cost.errors_cm} | {cost.mean_frame_ms:.2f} | {cost.worst_frame_ms:.1f} |",
            flush=True,
        )


def main() -> None:
    parser: argparse.ArgumentParser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", type=Path, help="the folder with rise_slam and rise_simulate")
    parser.add_argument("sequences", type=Path, nargs="*", help="with ground truth")
    parser.add_argument("--yardstick", type=Path, metavar="RISE_SLAM", help="another build to measure against")
    arguments: argparse.Namespace = parser.parse_intermixed_args()
    print("| sequence | loops | CPU, s | in yardsticks | peak, MB | causal / final, cm | mean frame, ms | worst, ms |")
    print("| --- " * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        sequences: list[Path] = arguments.sequences
        for laps in () if sequences else (4, 40):
            sequences = [*sequences, Path(folder, f"{laps}_laps")]
            simulate: list[str] = [str(arguments.programs / "rise_simulate"), str(sequences[-1]), "--laps", str(laps)]
            subprocess.run(simulate, check=True, stdout=subprocess.DEVNULL)
        for sequence in sequences:
            print_rows(arguments.programs, arguments.yardstick, sequence)


if __name__ == "__main__":
    main()
