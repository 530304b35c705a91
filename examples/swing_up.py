"""Swing a pole upright on its cart, with the least force: 1,005 variables and 800 equations."""

from math import pi

import matplotlib.pyplot as plt
import torch

import torchgomea as tg

STEPS, SECONDS = 200, 2.0
CART, POLE, LENGTH, GRAVITY = 1.0, 0.3, 0.5, 9.81


def rates(knot):
    """Of the four states. The fifth variable of a knot is the force."""
    _, angle, speed, spin, force = knot.unbind(-1)
    sin, cos = angle.sin(), angle.cos()
    push, mass = force + POLE * LENGTH * sin * spin**2, CART + POLE * sin**2
    turning = -(push * cos + (CART + POLE) * GRAVITY * sin) / (LENGTH * mass)
    return torch.stack([speed, spin, (push + POLE * GRAVITY * cos * sin) / mass, turning], -1)


def defects(v):
    """The trapezoid rule, from one knot to the next."""
    here, there = v[..., :5], v[..., 5:]
    return (there - here)[..., :4] - SECONDS / STEPS * (rates(here) + rates(there)) / 2


knots = torch.arange((STEPS + 1) * 5).view(-1, 5)
effort = tg.Terms(knots[:, 4].unfold(0, 2, 1), lambda v: SECONDS / STEPS * v.square().mean(-1))
motion = tg.Terms(torch.cat([knots[:-1], knots[1:]], 1), defects)

# The guess is a straight line, which obeys no law of motion. Equal bounds fix its ends.
end = torch.tensor([1, pi, 0, 0, 0], dtype=torch.float64)
guess = torch.linspace(0, 1, STEPS + 1)[:, None] * end
upper = torch.tensor([2, 2 * pi, 20, 30, 20], dtype=torch.float64).repeat(STEPS + 1, 1)
lower = -upper
lower[[0, -1], :4] = upper[[0, -1], :4] = guess[[0, -1], :4]

problem = tg.GrayBox(
    effort, dim=knots.numel(), equations=motion, lower=lower.flatten(), upper=upper.flatten()
)
result = tg.minimize(problem, tg.Descent(), x0=guess.flatten(), seed=1)
assert result.stop == "converged"
assert result.g.abs().max() < 1e-10

place, angle, _, _, force = result.x.view(-1, 5).T
figure, (scene, curve) = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
for step in range(0, STEPS + 1, 8):
    tip = place[step] + LENGTH * angle[step].sin(), -LENGTH * angle[step].cos()
    colour = plt.cm.viridis(step / STEPS)
    scene.plot([place[step], tip[0]], [0, tip[1]], "o-", color=colour, markevery=[1])
scene.axhline(0, color="0.7", linewidth=0.7)
scene.set(xlabel="metres", aspect="equal", title="The pole, from dark to light")
curve.plot(torch.linspace(0, SECONDS, STEPS + 1), force)
curve.set(xlabel="seconds", ylabel="newtons", title="The force on the cart")
figure.savefig("swing_up.png")
print(f"Effort {result.f:.2f}, greatest defect {result.g.abs().max():.0e}. See swing_up.png.")
