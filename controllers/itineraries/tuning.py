"""The constants of the search."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """How the planner searches. None of these can make a plan infeasible or a bound wrong.

    A *sweep* lets every traveller choose once. A *penalty* is what one platoon too many costs on a limit that passes
    six platoons in an interval, as a share of the mean trip's cost. The penalty parameter ρ follows from it.

    Attributes:
        first_penalty: What is added to the penalty at first, so that prices rise quickly.
        rising_sweeps: The first sweeps, in which the penalty rises from 0. Prices would overshoot on so few routes.
        penalty_half_life: The sweeps in which that addition halves.
        lagging: While prices lag behind overloads, the addition is at least this many times the overloads' share of
            the cost.
        last_penalty: What stays, so that prices settle.
        settling_sweeps: After so many, the last penalty falls with the square root of the sweeps.
        price_step: The step of the multiplier update, as a share of ρ.
        averaged_share: The share of the sweeps so far whose mean prices go into pricing and the bound.
        first_reach_seconds: The first pricing keeps to detours and shifts that cost less than so many seconds at a
            traveller's highest weight. The first prices overshoot, and would send it through the whole city.
        reach_growth: The factor on that reach in each round.
        crowded_search: Where one search serves more travellers, pricing costs little and has its full reach at once.
        routes_tried: How many of the pool's routes a traveller looks at in a sweep, beside their own.
        idle_rounds: A route that nobody has used for longer leaves the pool.
        first_round_sweeps: The sweeps before the first pricing, while each traveller has one route.
        least_round_sweeps: The fewest sweeps between two later ones.
        first_repair_sweeps: After so many, the iterate is repaired even if it does not promise to meet the gap.
        repair_spacing: The factor on the sweeps from one such repair to the next.
        least_choices: No gap ends the search before all travellers together have chosen so often, or before that
            first repair. A bound gets close sooner than its prices do, and small cases can afford good tolls.
        cooling_sweeps: The fewest sweeps in which a repair raises the penalty.
        cooling_share: Or this share of the sweeps so far, if that is more.
        cooled_penalty: The penalty at which cooling ends.
        cooling_price_step: The step of the multiplier update while cooling.
        polishing_shares: The shares of the prices under which free capacity is then offered, in turn.
        bargaining_sweeps: How long those who found no room may push others out.
        stalled_repairs: The search gives up when so many repairs in a row have together closed less than
        least_progress: this share of the gap.
    """

    first_penalty: float = 0.15
    rising_sweeps: int = 4
    penalty_half_life: float = 6.0
    lagging: float = 0.5
    last_penalty: float = 0.007
    settling_sweeps: int = 200
    price_step: float = 1.0
    averaged_share: float = 1 / 8
    first_reach_seconds: float = 10.0
    reach_growth: float = 3.0
    crowded_search: int = 100
    routes_tried: int = 4
    idle_rounds: int = 6
    first_round_sweeps: int = 2
    least_round_sweeps: int = 6
    first_repair_sweeps: int = 80
    repair_spacing: float = 1.6
    least_choices: int = 150_000
    cooling_sweeps: int = 8
    cooling_share: float = 0.2
    cooled_penalty: float = 0.5
    cooling_price_step: float = 0.2
    polishing_shares: tuple[float, ...] = (0.8, 0.4, 0.0)
    bargaining_sweeps: int = 60
    stalled_repairs: int = 2
    least_progress: float = 0.2
