"""Tune an external program on four workers, survive its failures, and resume from a checkpoint."""

import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import torchgomea as tg

# This stands for your simulator. It prints how far a controlled mass strays from its set point,
# plus the effort spent, and fails if the mass overshoots too far.
PROGRAM = """
import sys
gain, damping = map(float, sys.argv[1:])
position, speed, cost = 1.0, 0.0, 0.0
for _ in range(2_000):
    force = -gain * position - damping * speed
    speed += 0.01 * force
    position += 0.01 * speed
    cost += 0.01 * (position**2 + force**2)
    if position < -0.5:
        sys.exit("overshoot")
print(cost)
"""


def simulate(x):
    command = [sys.executable, "-S", "-c", PROGRAM, *map(str, x)]
    finished = subprocess.run(command, capture_output=True, text=True)
    return float(finished.stdout) if finished.returncode == 0 else math.nan


problem = tg.Problem(
    simulate, dim=2, bounds=(0.1, 5), batched=False, numpy=True, names=["gain", "damping"]
)
checkpoint = Path("simulator.pt")
with ThreadPoolExecutor(4) as workers:  # threads will do, since the work is in other processes
    first = tg.minimize(problem, max_evals=20, executor=workers, checkpoint=checkpoint, seed=1)
    print(f"Stopped after {first.evaluations:.0f} simulations, at a cost of {first.f:.4f}.")
    # The file exists, so this call goes on from there, as it would after a crash or Ctrl-C.
    result = tg.minimize(problem, max_evals=100, executor=workers, checkpoint=checkpoint)
checkpoint.unlink()

gain, damping = result.x.tolist()
assert math.dist((gain, damping), (1, math.sqrt(2))) < 0.05
print(f"Resumed to gain {gain:.2f} and damping {damping:.2f}; control theory gives 1 and 1.41.")
