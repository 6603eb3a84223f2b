"""The whole chain on a simulated national site, with each stage's time and memory, and then a day of serving.

python -m benchmarks.national [--ten-times] [--day-parts 0.05] [--terms 0.1] [--no-serving]
"""

import argparse
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.large_site import NATIONAL, TEN_TIMES, LargeSite
from mediasched import read_table
from mediasched.serving import Server

DAY = date(2026, 4, 14)
OPEN_A_SERVER = """
import psutil, sys, time
from mediasched.serving import Server
began = time.perf_counter()
server = Server(sys.argv[1], poll_seconds=None)
print(f"Server opens the plan in {time.perf_counter() - began:.1f} s", end=", ")
print(f"and its process takes {psutil.Process().memory_info().rss / 1e6:.0f} MB.")
"""


class WatchedCommand:
    """Runs `mediasched`, and files its time and its largest process under the step that it last announced."""

    def __init__(self, *arguments: object) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.gigabytes: dict[str, float] = defaultdict(float)
        self._step = "Starting"
        program = [Path(sys.executable).with_name("mediasched"), *map(str, arguments)]
        with subprocess.Popen(program, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            listener = threading.Thread(target=self._listen, args=[process.stderr])
            listener.start()
            self._watch(process)
            listener.join()
        if process.returncode:
            sys.exit(process.returncode)

    def _listen(self, lines: list[str]) -> None:
        for line in lines:
            print(f"{sum(self.seconds.copy().values()):5.0f} s  {line}", end="", file=sys.stderr)
            if line[:4].isdigit():  # such as "2026-04-14  Shaping traffic: a gap of 1%"
                self._step = line[10:].split(":")[0].strip()

    def _watch(self, process: subprocess.Popen) -> None:
        parent = psutil.Process(process.pid)
        last = time.perf_counter()
        while process.poll() is None:
            time.sleep(0.1)
            now = time.perf_counter()
            self.seconds[self._step] += now - last
            last = now
            with suppress(psutil.Error):
                largest = max(each.memory_info().rss for each in [parent, *parent.children(recursive=True)])
                self.gigabytes[self._step] = max(self.gigabytes[self._step], largest / 1e9)


def print_steps(commands: dict[str, WatchedCommand]) -> None:
    steps = dict.fromkeys(step for command in commands.values() for step in command.seconds)
    print(f"| Step | {' | '.join(commands)} |\n{'| --- ' * (len(commands) + 1)}|")
    for step in steps:
        cells = [f"{each.seconds[step]:.0f} s, {each.gigabytes[step]:.1f} GB" for each in commands.values()]
        print(f"| {step} | {' | '.join(cells)} |")
    totals = [
        f"{sum(each.seconds.values()):.0f} s, {max(each.gigabytes.values()):.1f} GB" for each in commands.values()
    ]
    print(f"| All | {' | '.join(totals)} |\n", flush=True)


def ask_inventory(site: LargeSite) -> None:
    for targeting in ("page=page-4; region=region-2", "interest=interest-9", ""):
        command = WatchedCommand("inventory", site.file, "--targeting", targeting)
        seconds, gigabytes = sum(command.seconds.values()), max(command.gigabytes.values())
        print(f"Inventory for {targeting!r} over 30 days: {seconds:.1f} s, {gigabytes:.1f} GB.", flush=True)


def serve_a_day(site: LargeSite, day: date) -> None:
    """As many views as were forecast, drawn from the site's true mix, each decided by the library."""
    count = round(read_table(site.file, "supply_forecast", day).views.sum())
    delivery = read_table(site.file, "delivery", day).set_index("contract_id").query("planned > 0")
    views = site.visitors(day, count)
    attributes = list(views.columns.drop(["time", "page"]))
    times = views.time.to_numpy().astype("datetime64[s]").astype(np.int64).tolist()
    now = times[0]
    with Server(site.file, poll_seconds=None, seed=0, clock=lambda: now) as server:
        for now, page, *values in zip(times, views.page, *(views[name] for name in attributes), strict=True):  # noqa: B007
            server.ads(page, dict(zip(attributes, values, strict=True)))
        served = pd.Series(server.served(day)).reindex(delivery.index, fill_value=0)
    within = (served / delivery.planned - 1).abs() <= 0.02
    print(
        f"On {count:,} views, Server delivers {served.sum() / delivery.planned.sum():.2%} of what was planned. "
        f"{within.sum()} of {len(delivery)} contracts are within 2% of their plan."
    )


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--ten-times", action="store_true", help="a site of ten times the size")
    parser.add_argument("--day-parts", type=float, default=0, help="the share of the contracts that target hours")
    parser.add_argument("--terms", type=float, default=0, help="the share that have a frequency cap and a label")
    parser.add_argument("--no-serving", action="store_true", help="leave out the day of serving, which takes minutes")
    options = parser.parse_args()
    next_day = DAY + timedelta(1)
    with tempfile.TemporaryDirectory() as folder:
        size = TEN_TIMES if options.ten_times else NATIONAL
        site = LargeSite(Path(folder), size, DAY, day_parts=options.day_parts, terms=options.terms)
        commands = {"First run": WatchedCommand("run", site.file, "--date", DAY)}
        site.write_logs(DAY)
        commands["A later night"] = WatchedCommand("run", site.file, "--date", next_day)
        ask_inventory(site)
        subprocess.run([sys.executable, "-c", OPEN_A_SERVER, site.file], check=True)
        if not options.no_serving:
            serve_a_day(site, next_day)
        site.write_logs(next_day)
        commands["A refresh at noon"] = WatchedCommand("refresh", site.file, "--at", f"{next_day}T12:00")
        print_steps(commands)


if __name__ == "__main__":
    main()
