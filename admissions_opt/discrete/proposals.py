"""Deferred acceptance in rounds, from either side.

Each school, quota and reserve keeps its applications in a queue, which it walks along once: up from the
worst as it rejects, or down from the best as it offers. So the late rounds, in which few students move,
cost little.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Integers, Mask, places_in_runs, ranges, run_starts, stable_order
from .lottery import Priorities
from .seats import Seats

# Shown the applications that hold a seat or an offer in each round.
Observer = Callable[[Integers], None]


class _Queues:
    """A queue for each of `count` owners, in the order of `items`. Items with any other owner are left out."""

    def __init__(self, items: Integers, owners: Integers, count: int) -> None:
        if not (inside := (owners >= 0) & (owners < count)).all():
            items, owners = items[inside], owners[inside]
        self.items = items[stable_order(owners)]
        starts = run_starts(owners, count)
        self.next, self._ends = starts[:-1].copy(), starts[1:]

    def take(self, wanted: Integers, suits: Callable[[Integers], Mask]) -> Integers:
        """Walk each queue until it has given `wanted` suitable items or run out. Return their positions."""
        owners = np.flatnonzero((wanted > 0) & (self.next < self._ends))
        wanted, taken, stride = wanted[owners], [owners[:0]], 2
        while len(owners):
            starts, ends = self.next[owners], self._ends[owners]
            # A few more items cost less than another pass.
            lengths = np.minimum(stride * (wanted + 1024 // len(owners)), ends - starts)
            window = ranges(starts, lengths)
            hits = np.flatnonzero(suits(self.items[window]))
            upto = np.searchsorted(hits, np.cumsum(lengths))
            first = np.concatenate([[0], upto[:-1]])
            found = np.minimum(upto - first, wanted)
            taken.append(window[hits[ranges(first, found)]])
            stops, served = starts + lengths, found == wanted
            stops[served] = window[hits[(first + found - 1)[served]]] + 1
            self.next[owners] = stops
            going = ~served & (stops < ends)
            owners, wanted, stride = owners[going], (wanted - found)[going], 2 * stride
        return np.concatenate(taken)


def _reserve_queues(seats: Seats, order: Integers) -> _Queues:
    claims = order if len(seats.reserve_seats) else order[:0]
    return _Queues(claims, seats.reserve_of(claims), len(seats.reserve_seats))


def students_propose(seats: Seats, priorities: Priorities, observe: Observer | None) -> Integers:
    """The applications that succeed in the match that is best for the students."""
    found, standing, worst_first = seats.applications, priorities.standing, priorities.order[::-1]
    size, reserve_count = len(seats.places), len(seats.reserve_seats)
    schools = found.school[worst_first]
    own = _Queues(worst_first, schools, size)
    shared = [_Queues(worst_first, tier.limit[schools], len(tier.names)) for tier in seats.tiers]
    reserves = _reserve_queues(seats, worst_first)
    seated, reserved = np.zeros(len(standing), bool), np.zeros(len(standing), bool)
    filled, unclaimed = np.zeros(size, int), seats.reserve_seats.copy()
    # The best standing that has been turned away. Queues never look at worse ones again.
    school_bar, reserve_bar = np.full(size, len(standing), np.int32), np.full(reserve_count, len(standing), np.int32)

    def claim_reserves(proposals: Integers) -> Integers:
        """Return those who must compete for an open seat, whether new or pushed out of a reserve."""
        reserve = seats.reserve_of(proposals)
        claims = (reserve >= 0) & (standing[proposals] < reserve_bar[reserve])
        reserved[proposals[claims]] = True
        unclaimed[:] -= np.bincount(reserve[claims], minlength=reserve_count)
        displaced = reserves.items[reserves.take(-unclaimed, reserved.__getitem__)]
        reserved[displaced] = False
        np.maximum(unclaimed, 0, out=unclaimed)
        np.minimum.at(reserve_bar, seats.reserve_of(displaced), standing[displaced])
        return np.concatenate([proposals[~claims], displaced])

    def turn_away(queues: _Queues, excess: Integers) -> Integers:
        losers = queues.items[queues.take(excess, seated.__getitem__)]
        seated[losers] = False
        filled[:] -= seats.count(losers)
        return losers

    proposals = found.starts[:-1][np.diff(found.starts) > 0]
    while len(proposals):
        filled += seats.count(proposals)
        if reserve_count:
            proposals = claim_reserves(proposals)
        hopeless = standing[proposals] >= school_bar[found.school[proposals]]
        seated[proposals[~hopeless]] = True
        filled -= seats.count(proposals[hopeless])
        rejected = [proposals[hopeless], turn_away(own, -seats.vacancies(filled, unclaimed))]
        np.minimum.at(school_bar, found.school[rejected[-1]], standing[rejected[-1]])
        for tier, queues in zip(seats.tiers, shared, strict=True):
            excess = -tier.vacancies(filled)
            rejected.append(turn_away(queues, excess[:-1]))
            # A quota that its reserves alone overfill has walked its whole queue.
            bar = np.where(tier.vacancies(filled) < 0, 0, len(standing)).astype(np.int32)
            np.minimum.at(bar, tier.limit[found.school[rejected[-1]]], standing[rejected[-1]])
            np.minimum(school_bar, bar[tier.limit], out=school_bar)
        if observe:
            observe(np.flatnonzero(seated | reserved))
        losers = np.concatenate(rejected)
        proposals = losers[losers + 1 < found.starts[found.student[losers] + 1]] + 1
    return np.flatnonzero(seated | reserved)


def schools_propose(seats: Seats, priorities: Priorities, observe: Observer | None) -> Integers:
    """The applications that succeed in the match that is best for the schools.

    A school passes over students who already hold a better offer.
    """
    found, nothing = seats.applications, len(priorities.order)
    own = _Queues(priorities.order, found.school[priorities.order], len(seats.places))
    reserves = _reserve_queues(seats, priorities.order)
    # Lists are in order of preference, so of a student's applications the lower number is the better.
    holding = np.full(len(found.students), nothing, np.int32)
    reserved = np.zeros(nothing, bool)
    filled, unclaimed = np.zeros(len(seats.places), int), seats.reserve_seats.copy()

    def answer(offers: Integers) -> None:
        students = found.student[offers]
        before = holding[students]
        np.minimum.at(holding, students, offers)
        offers, before = offers[offers != before], before[offers != before]
        accepted = holding[found.student[offers]] == offers
        given_up = before[accepted & (before != nothing)]
        filled[:] += seats.count(offers[accepted]) - seats.count(given_up)
        if len(unclaimed):
            declined = np.concatenate([offers[~accepted], given_up])
            unclaimed[:] += np.bincount(seats.reserve_of(declined[reserved[declined]]), minlength=len(unclaimed))

    def offer_reserves() -> None:
        # A student who holds an open seat moves into her group's reserve when her turn comes.
        while len(places := reserves.take(unclaimed, lambda items: items <= holding[found.student[items]])):
            offers = reserves.items[places]
            reserved[offers] = True
            unclaimed[:] -= np.bincount(seats.reserve_of(offers), minlength=len(unclaimed))
            answer(offers)

    def open_offers() -> Integers:
        wanted, rooms = seats.vacancies(filled, unclaimed), [tier.vacancies(filled) for tier in seats.tiers]
        for tier, room in zip(seats.tiers, rooms, strict=True):
            wanted = np.minimum(wanted, room[tier.limit])
        places = own.take(wanted, lambda items: items < holding[found.student[items]])
        for tier, room in zip(seats.tiers, rooms, strict=True):
            limits = tier.limit[found.school[own.items[places]]]
            order = np.lexsort((priorities.standing[own.items[places]], limits))
            fits = places_in_runs(limits[order]) < room[limits[order]]
            places, waiting = places[order[fits]], places[order[~fits]]
            np.minimum.at(own.next, found.school[own.items[waiting]], waiting)
        return own.items[places]

    while True:
        if len(unclaimed):
            offer_reserves()
        offers = open_offers()
        if observe:
            observe(np.concatenate([holding[holding != nothing], offers]))
        if not len(offers):
            return holding[holding != nothing]
        answer(offers)
