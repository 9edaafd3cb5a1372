import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ems_daemon.appliances.battery import Battery
from ems_daemon.planning.fast import FastPlanner
from ems_daemon.planning.kernels import interpreted
from ems_daemon.planning.loads.store import Store
from ems_daemon.planning.milp import MilpPlanner
from ems_daemon.planning.problem import Problem
from sim_devices.engine import best_engine
from tests.ems_daemon.planning.checks import (
    assert_feasible,
    overload_kwh,
    share_of_cost,
    share_of_saving,
)
from tests.ems_daemon.planning.homes import STEPPED, USUAL, Dice, together


def both_plans(problem, prices):
    """The fast plan, and the solver's own, found with no help from it."""
    fast = FastPlanner(problem, best_engine()).plan(prices)
    best = MilpPlanner(problem).solve(prices, nodes=2000)
    assert_feasible(problem, fast)
    assert_feasible(problem, best)
    return fast, best


def assert_exact(problem, prices):
    fast, best = both_plans(problem, prices)
    assert fast.objective(prices) == pytest.approx(best.objective(prices), abs=1e-4, rel=1e-6)
    return fast


@pytest.mark.parametrize("seed", range(12))
def test_it_equals_the_milp_while_no_limit_binds(seed):
    assert_exact(*Dice(seed).home((*USUAL, "car"), fee=0.1 * (seed % 2)))


@pytest.mark.parametrize(("minutes", "slots"), [(5, 288), (15, 96), (60, 24), (30, 1), (30, 2)])
def test_it_equals_the_milp_at_every_length_of_slot_and_horizon(minutes, slots):
    assert_exact(*Dice(minutes, minutes, slots).home())


@pytest.mark.parametrize("kind", ["tank", "inverter"])
def test_a_store_stays_exact_over_two_months(kind):
    assert_exact(*Dice(1, 30, 3000).home([kind]))


@pytest.mark.parametrize("seed", range(4))
def test_one_battery_is_exact_with_solar_a_fee_and_limits(seed):
    problem, prices = Dice(seed).solar_home(["battery"])
    assert_exact(problem, prices.clip(-0.2))


@pytest.mark.parametrize("start", [-30.0, 30.0])
def test_a_store_outside_its_hard_limits_comes_back_as_fast_as_it_can(start):
    store = Store.one(48, start=start, lowest=-5, highest=5, raise_kwh=2, lower_kwh=-2)
    plan = assert_exact(Problem.of_one_home(np.ones(48), {"s": store}, 0.2), Dice(3).prices()[None])
    assert_array_equal(plan.loads["s"].choice[0, :12].round(9), -2 * np.sign(start))  # 25 / 2 slots


@pytest.mark.parametrize(("keep", "slots"), [(0.001, 150), (0.6, 1500)])
def test_a_room_that_soon_forgets_its_heat_is_still_exact(keep, slots):
    room = Store.one(slots, start=9, keep=keep, drift=5, raise_kwh=20, floor=19, penalty=0.25)
    problem = Problem.of_one_home(np.ones(slots), {"room": room}, 0.2)
    assert_exact(problem, Dice(3, 30, slots).prices()[None])


@pytest.mark.parametrize("seed", range(8))
def test_a_compressor_is_within_one_percent(seed):
    problem, prices = Dice(seed, 30, 24).home(STEPPED)
    assert share_of_cost(problem, prices, *both_plans(problem, prices)) < 0.01


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_a_compressor_keeps_its_times_at_every_length_of_slot(minutes):
    for seed in range(10):
        problem, prices = Dice(seed, minutes, 24 * 60 // minutes).limited_home(STEPPED)
        assert_feasible(problem, FastPlanner(problem, best_engine()).plan(prices))


@pytest.mark.parametrize("seed", range(12))
def test_under_an_import_limit_it_is_within_one_percent(seed):
    problem, prices = Dice(seed).limited_home()
    fast, best = both_plans(problem, prices)
    assert overload_kwh(problem, fast) < 1e-6
    assert share_of_cost(problem, prices, fast, best) < 0.01


@pytest.mark.parametrize("seed", range(12))
def test_with_solar_battery_car_fee_and_limits_it_is_within_two_percent_of_the_saving(seed):
    problem, prices = Dice(seed).solar_home()
    fast, best = both_plans(problem, prices)
    assert overload_kwh(problem, fast) < 1e-6
    assert share_of_saving(problem, prices, fast, best) < 0.02


def test_those_homes_do_meet_their_limits():
    for draw, least in ((Dice.limited_home, 9), (Dice.solar_home, 6)):
        problem, prices = together([draw(Dice(seed)) for seed in range(12)])
        net_kwh = FastPlanner(problem, best_engine()).plan(prices).net_kwh
        assert np.isclose(net_kwh.max(axis=1), problem.import_limit_kwh).sum() >= least
    assert np.isclose(net_kwh.min(axis=1), -problem.export_limit_kwh).sum() >= 6


@pytest.mark.parametrize("seed", range(6))
def test_it_stays_as_good_while_it_follows_a_rising_clock(seed):
    dice = Dice(seed)
    problem, prices = dice.solar_home()
    planner = FastPlanner(problem, best_engine())
    for _ in range(15):
        prices = prices + dice.between(-0.01, 0.01, 48).clip(0)
        plan = planner.plan(prices)
    assert_feasible(problem, plan)
    assert share_of_saving(problem, prices, plan, MilpPlanner(problem).solve(prices)) < 0.02


@pytest.mark.parametrize("seed", range(10))
def test_it_holds_a_tight_limit_whenever_the_milp_can(seed):
    problem, prices = Dice(seed, 30, 36).cramped_home()
    fast, best = both_plans(problem, prices)
    assert overload_kwh(problem, fast) < 1e-6 or overload_kwh(problem, best) > 1e-6


def test_a_base_load_over_the_limit_is_not_held_against_the_plan():
    tank = Dice(0).tank()._replace(start=np.array([69.0]))
    base_kwh = np.where(np.arange(48) == 5, 9.0, 0.2)
    problem = Problem.of_one_home(base_kwh, {"tank": tank}, 0.2, import_limit_kwh=3)
    plan = assert_exact(problem, np.where(np.arange(48) == 5, -1.0, 0.2)[None])
    assert plan.net_kwh[0, 5] == 9
    assert abs(plan.own_cost[0]) < 10


@pytest.mark.parametrize("price", [-0.5, -1.0, -20.0])
def test_a_battery_never_charges_and_discharges_at_once_to_burn_energy(price):
    battery = Battery().store(Dice(0, 30, 12).horizon, 10.0)
    problem = Problem.of_one_home(np.zeros(12), {"battery": battery}, 0.2)
    # `both_plans` holds each slot's energy to what its one push explains.
    for plan in both_plans(problem, np.full((1, 12), price)):
        assert plan.net_kwh[0, 0] <= 0  # it is full, so it could only import by doing both
        assert plan.net_kwh.sum() > 0  # yet it is paid for its losses, by taking turns


def test_a_home_with_no_loads_curtails_only_what_it_must_or_is_paid_to():
    problem = Problem.of_one_home(
        np.ones(4), {}, 0.2, solar_kwh=np.array([2.0, 9, 9, 9]), export_limit_kwh=3, import_fee=0.1
    )
    plan = assert_exact(problem, np.array([[0.1, 0.1, -0.05, -0.2]]))
    assert_array_equal(plan.net_kwh, [[-1, -3, 0, 1]])


def street():
    kinds = (*STEPPED, "battery", "car")
    draws = (Dice.home, Dice.limited_home, Dice.solar_home)
    return [draws[seed % 3](Dice(seed, 60, 24), kinds[: 6 - seed]) for seed in range(6)]


def plans_over_a_clock(problem, prices, engine, asked):
    planner = FastPlanner(problem, engine)
    return [planner.plan(prices + 0.002 * k, wanted) for k, wanted in enumerate(asked)]


def test_a_plan_is_the_same_alone_and_interpreted_as_compiled_in_a_crowd():
    homes = street()
    asked = np.array([[1, 1, 1, 1, 1, 1], [0, 1, 0, 1, 0, 1], [1, 1, 1, 1, 1, 1]], bool)
    *_, crowd = plans_over_a_clock(*together(homes), best_engine(), asked)
    for row, home in enumerate(homes):
        *_, alone = plans_over_a_clock(*home, interpreted, asked[:, row, None])
        assert_array_equal(alone.net_kwh[0], crowd.net_kwh[row])
        assert alone.own_cost[0] == crowd.own_cost[row]


def test_a_neighbour_that_needs_a_long_search_changes_no_later_plan():
    homes = [Dice(seed).home((*USUAL, "battery"), solar_kw=6, fee=0.1) for seed in range(12)]
    neighbours = [Dice(seed).cramped_home() for seed in range(60, 64)]

    def third_plan(homes):
        problem, prices = together(homes)
        planner = FastPlanner(problem, best_engine())
        return [planner.plan(prices + 0.008 * k * np.cos(np.arange(48) / 3)) for k in range(3)][-1]

    assert_array_equal(third_plan(homes + neighbours).net_kwh[:12], third_plan(homes).net_kwh)


def test_a_search_that_ran_out_of_time_is_taken_up_at_the_next_call():
    problem, prices = together([Dice(seed).cramped_home() for seed in range(20)])
    hurried, calm = (FastPlanner(problem, best_engine()) for _ in range(2))
    hurried.plan(prices, seconds=0)
    gaps = hurried.plan(prices).objective(prices) - calm.plan(prices).objective(prices)
    assert gaps.max() < 0.1


def test_with_no_time_at_all_a_plan_still_keeps_to_the_limits():
    problem, prices = Dice(0).solar_home()
    plan = FastPlanner(problem).plan(prices, seconds=0)
    assert_feasible(problem, plan)
    assert overload_kwh(problem, plan) < 1e-6
