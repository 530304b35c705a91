"""Whose form of a GOMEA runs. The docs' table of departures says what differs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Form:
    paper: bool = False  # the papers' steps, wherever we depart from them
    redraws: bool = False  # samples beyond the bounds are drawn again, not clipped


OURS = Form()
