"""Looks for the cheapest placement, by simulated annealing. The same graph always gives the same one."""

import math
import random

from .jobs import Job, Place
from .placement import Placement

MOVES_PER_JOB = 300
HOTTEST, COLDEST = 5.0, 0.5  # LUTs
# Sharing pays only once a unit has several jobs, so hardware of a job's own starts out dearer than it is.
FIRST_SURCHARGE = 4
OWN_HARDWARE, SAME_UNIT = 0.15, 0.3  # how often a move tries these
_COMMUTING = ("add", "min", "max", "select")
SEED = 1


def anneal(placement: Placement) -> None:
    draw = random.Random(SEED).random  # the one method whose sequence Python keeps from release to release
    jobs = [job for job in placement.jobs.values() if len(job.steps) > 1]
    if not any(job.units for job in jobs):
        return
    for sweep in range(MOVES_PER_JOB):
        done = sweep / MOVES_PER_JOB
        temperature = HOTTEST * (COLDEST / HOTTEST) ** done
        surcharge = FIRST_SURCHARGE * max(1 - 1.5 * done, 0)
        for job in jobs:
            choice = draw()
            unit = job.unit
            if choice < OWN_HARDWARE or not job.units:
                unit = None
            elif choice > OWN_HARDWARE + SAME_UNIT:
                unit = job.units[int(draw() * len(job.units))]
            if steps := placement.window(job, unit):
                swapped = job.node.op in _COMMUTING and draw() < 0.5
                place = Place(unit, steps[int(draw() * len(steps))], swapped)
                _try(placement, job, place, -temperature * math.log(1 - draw()), surcharge)


def _try(placement: Placement, job: Job, place: Place, allowed: float, surcharge: float) -> None:
    """Moves ``job``, and whichever job is in its way to where it came from, unless that costs too much."""
    old, other = job.place, place.unit.jobs.get(place.step) if place.unit else None
    if other is job:
        other = None
    if place == old or (other and old.unit and old.unit not in other.units):
        return
    before = placement.cost + surcharge * placement.own_cost
    possible, moved = placement.move(job, place), None
    if other and possible:
        moved, steps = other.place, placement.window(other, old.unit)
        step = old.step if old.unit else min(max(other.step, steps.start), steps.stop - 1)
        possible = step in steps
        if possible:
            possible = placement.move(other, Place(old.unit, step, other.swapped))
        else:
            moved = None
    if possible and placement.cost + surcharge * placement.own_cost - before <= allowed:
        return
    if other and moved:
        placement.move(other, moved)
    placement.move(job, old)
    if other and other.unit:
        other.unit.jobs[other.step] = other
