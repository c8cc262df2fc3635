"""Which of those who ask for a change may make it today.

They are taken one by one, and each pays for the surplus that today's moves have brought to the queues on the new trip,
less that on the old one:

    price of a queue at a time = ρ · its longest delay · its surplus then / the most that it passed in as long    (6)

So many can trade places on one day, while each queue's inflow changes only slowly.
"""

import numpy as np

from controllers.commuters.options import Choices, Options
from controllers.commuters.tables import STEP_SECONDS, Conditions, through
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.plants.simulators.visits import Visits
from ota_gym.streets import Routes

_CELL_SECONDS = 150.0
_LEAST_DELAY_SECONDS, _MOST_DELAY_SECONDS = 20.0, 1200.0
_LEAST_VEHICLES = 10.0
_ROUNDS = 2  # Whoever was turned away may fit once others have moved.


def admit(
    asking: Ints,
    home: Ints,
    vehicles: Floats,
    choices: Choices,
    options: Options,
    met: Conditions,
    visits: Visits,
    crowding: float,
    own_share: float,
) -> Ints:
    """Those of the `asking` who move to their offers. `own_share` of one's own surplus counts, too."""
    delays = met.delays
    surplus = np.zeros((len(delays.values), int(delays.values.shape[1] * STEP_SECONDS / _CELL_SECONDS) + 2))
    _count(visits, met, surplus)
    longest = np.minimum(delays.values.max(axis=1), _MOST_DELAY_SECONDS) + _LEAST_DELAY_SECONDS
    price = crowding * longest / (surplus.max(axis=1) + _LEAST_VEHICLES)
    surplus[:] = 0
    moves = np.zeros(len(asking), dtype=bool)
    _admit(asking, home, vehicles, choices, options, met, price, surplus, own_share, moves)
    return asking[moves]


@inlined
def _cell(met: Conditions, surplus: Floats, seconds: float) -> float:
    cells = (seconds - met.delays.first_step * STEP_SECONDS) * (1 / _CELL_SECONDS)
    return float(min(max(cells, 0.0), surplus.shape[1] - 1.0001))


@borrowing_kernel
def _count(visits: Visits, met: Conditions, passed: Floats) -> None:
    for visit in range(len(visits.link)):
        row = met.delays.row[visits.link[visit]]
        cell = (visits.left[visit] - met.delays.first_step * STEP_SECONDS) * (1 / _CELL_SECONDS)
        if row >= 0 and 0 <= cell < passed.shape[1]:
            passed[row, int(cell)] += visits.vehicles[visit]


@borrowing_kernel
def _admit(
    asking: Ints,
    home: Ints,
    vehicles: Floats,
    choices: Choices,
    options: Options,
    met: Conditions,
    price: Floats,
    surplus: Floats,
    own_share: float,
    moves: Bools,
) -> None:
    for turn in range(_ROUNDS * len(asking)):
        at = turn % len(asking)
        if moves[at]:
            continue
        who = asking[at]
        old = met, price, surplus, home[who], choices.routes, choices.route[who], choices.leave[who]
        new = met, price, surplus, home[who], choices.routes, options.offer_route[who], options.offer_leave[who]
        before = _book(*new, 0.0)
        before -= _book(*old, -vehicles[who])
        _book(*new, vehicles[who])
        after = _book(*new, 0.0) - _book(*old, 0.0)
        moves[at] = options.offer_gain[who] > before + own_share * (after - before)
        if not moves[at]:
            _book(*old, vehicles[who])
            _book(*new, -vehicles[who])


@inlined
def _book(
    met: Conditions, price: Floats, surplus: Floats, home: int, routes: Routes, route: int, leave: float, added: float
) -> float:
    """Returns the trip's price by (6), before so many vehicles were `added` to it."""
    seconds, paid = leave, 0.0
    for at in range(routes.first[route] - 1, routes.first[route + 1]):
        queue = routes.links[at] if at >= routes.first[route] else home
        row = met.delays.row[queue]
        if row >= 0:
            cells = _cell(met, surplus, seconds)
            cell = int(cells)
            share = cells - cell
            paid += price[row] * ((1 - share) * surplus[row, cell] + share * surplus[row, cell + 1])
            surplus[row, cell] += (1 - share) * added
            surplus[row, cell + 1] += share * added
        seconds = through(met, queue, seconds)[0]
    return paid
