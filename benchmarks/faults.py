"""Kill runs at random moments, resume each on another number of ranks, and compare every bit."""

from common import run_parts, seconds, table  # isort: skip

import time
from collections import Counter
from pathlib import Path

import numpy as np
from harness.commands import assert_same_data, kill_all, rmps, running, wait_until, write_job


def phase(output):
    folder = Path(f"{output}.work")
    if (folder / "results.tmp").exists():
        return "writing the results file"
    if not folder.exists():
        return "after the end" if Path(output).exists() else "starting"
    return "writing a snapshot" if any(folder.glob("*.tmp")) else "computing"


def kill_once(output, ranks, delay, while_writing):
    folder = Path(f"{output}.work")
    with running("run", "job.yaml", "-o", output, "--checkpoint-every", 0.01, ranks=ranks) as run:
        wait_until(folder.exists)
        if while_writing:  # the file is written at the start too; wait for the one with the rows
            wait_until(lambda: any(folder.glob("*.journal")))
            wait_until(lambda: (folder / "results.tmp").exists() or run.poll() is not None)
        time.sleep(delay)
        kill_all(run)
    return phase(output)


def campaign():
    write_job(model={"h": [0.1, 0.4]}, sampling={"realizations": 48}, measure={"states": 2})
    rmps("run", "job.yaml", "-o", "straight.h5")
    (whole,) = seconds(lambda: rmps("run", "job.yaml", "-o", "timed.h5", ranks=2), runs=1)
    (start_up,) = seconds(lambda: rmps("run", "job.yaml", "-o", "timed.h5", ranks=2), runs=1)
    random, kills, identical = np.random.default_rng(1), Counter(), Counter()
    for number in range(50):
        output, while_writing = f"{number}.h5", number % 4 == 0
        before, after = random.choice([1, 2, 3], 2, replace=False)
        delay = random.uniform(0, 0.05 if while_writing else whole - start_up)
        kills[when := kill_once(output, before, delay, while_writing)] += 1
        rmps("run", "job.yaml", "-o", output, ranks=after)
        try:
            assert_same_data(output, "straight.h5")
            identical[when] += not Path(f"{output}.work").exists()
        except AssertionError as difference:
            print(f"kill {number}: {difference}")
    show = table("killed while", "runs", "identical to the straight run")
    for when, count in kills.most_common():
        show(when, count, identical[when])
    return identical == kills and kills["writing the results file"] > 0


if __name__ == "__main__":
    run_parts([campaign])
