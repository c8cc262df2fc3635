import numpy as np
import pytest
from cities import gated, line3, random_gated_city
from driving import ALL_SURPRISES, scores

from controllers import Feedback
from controllers.gradients import controls_of, episode_gradient
from ota_gym import Control, InputError, OnRoad, OTAEnv

PARTS = ("admissions", "shares", "gates")


def wild_day(seed):
    """A city with every surprise in odd seeds, and controls that queue and jam in places."""
    scenario, rng = random_gated_city(seed, steps=30), np.random.default_rng(seed)
    if seed % 2:
        scenario = scenario.replace(
            surprises=ALL_SURPRISES.model_copy(update={"demand_drift": 0.1, "outflow_scatter": 0.1})
        )
    network, steps = scenario.network, scenario.steps
    least, most = network.gate_range.T
    return scenario, Control(
        rng.uniform(0.2, 2.5, (steps, len(scenario.pairs))) * network.cumulative_desired[-1] / steps,
        rng.uniform(0.1, 1, (steps, *network.fastest_shares.shape)),
        least + (most - least) * rng.uniform(0.1, 0.9, (steps, len(most))),
    )


def played(scenario, controls, seed):
    env = OTAEnv(scenario)
    env.reset(seed=seed)
    for control in map(Control, *controls, controls.gates):
        env.step_control(control)
    return env


def test_on_paper():
    """Of 10 in A, 5u cross in the first step. Each is then in B for 2 steps, and would have been in A for 2 more."""
    scenario = gated(line3()).replace(
        pairs=[("A", "B")],
        desired_arrivals=np.zeros((60, 1)),
        vehicles_at_start=[OnRoad(origin="A", destination="B", vehicles=10)],
        departures="given",
    )
    gradient = episode_gradient(scenario, [Control(np.zeros(1), scenario.network.fastest_shares)] * 60)
    assert gradient.scores.ttt == pytest.approx(10 * (1 + 2))
    assert gradient.ttt.gates[0] == pytest.approx([-5 * 2, 0, 0, 0])
    assert not any(getattr(gradient.ota, part).any() for part in PARTS)


@pytest.mark.parametrize("seed", range(12))
def test_each_gradient_is_that_of_finite_differences_in_the_environment(seed):
    (scenario, controls), rng = wild_day(seed), np.random.default_rng(seed)
    gradient = episode_gradient(scenario, controls, seed)
    assert gradient.scores.as_dict() == pytest.approx(played(scenario, controls, seed).plant.scores().as_dict())
    for part in PARTS:
        values = getattr(controls, part)
        direction = rng.standard_normal(values.shape) * (values < 1 if part == "gates" else 1)
        ahead, behind = (
            played(scenario, controls._replace(**{part: values + nudge * direction}), seed).plant.scores()
            for nudge in (1e-6, -1e-6)
        )
        for cost in ("ota", "ttt"):
            slope = np.vdot(getattr(getattr(gradient, cost), part), direction)
            assert slope == pytest.approx((getattr(ahead, cost) - getattr(behind, cost)) / 2e-6, rel=1e-4, abs=1e-3)


def test_a_controllers_episode_is_replayed():
    scenario = line3(400).replace(surprises=ALL_SURPRISES)
    gradient = episode_gradient(scenario, controls_of(scenario, Feedback(scenario), seed=3), seed=3)
    assert gradient.scores.coc == pytest.approx(scores(scenario, Feedback(scenario), seed=3)["coc"])
    assert gradient.ota.gates is None


def test_wrong_controls_are_refused():
    scenario, controls = wild_day(0)
    for wrong, message in (
        ([Control(controls.admissions[0], controls.shares[0])], "give one for each of the 30 steps"),
        (controls._replace(shares=controls.shares[1:]), "shares have shape"),
        (controls._replace(gates=controls.gates[1:]), "gates have shape"),
        (controls._replace(admissions=-controls.admissions), "negative or non-finite"),
    ):
        with pytest.raises(InputError, match=message):
            episode_gradient(scenario, wrong)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_the_pytorch_step_is_the_plant_and_has_its_gradient(seed):
    torch = pytest.importorskip("torch")
    from controllers.rl.differentiable import DifferentiablePlant

    scenario, controls = wild_day(seed)
    plant, tensors = (
        DifferentiablePlant(scenario, 3),
        [torch.tensor(getattr(controls, p), requires_grad=True) for p in PARTS],
    )
    state, total = plant.reset(seed), 0
    for control in zip(*tensors, strict=True):
        state, costs = plant.step(state, *control)
        total = total + costs
    (2 * total[2, 0] + total[2, 1]).backward()
    assert state.vector[2].detach().numpy() == pytest.approx(
        played(scenario, controls, seed + 2).state.vector, abs=1e-9
    )
    gradient = episode_gradient(scenario, controls, seed + 2)
    for part, tensor in zip(PARTS, tensors, strict=True):
        assert tensor.grad.numpy() == pytest.approx(
            2 * getattr(gradient.ota, part) + getattr(gradient.ttt, part), abs=1e-6
        )
    with pytest.raises(InputError, match="call reset"):
        plant.step(state)


def test_gradients_flow_through_what_a_policy_reads():
    torch = pytest.importorskip("torch")
    from controllers.rl.differentiable import DifferentiablePlant

    plant = DifferentiablePlant(gated(line3(300)).replace(surprises=ALL_SURPRISES), 2)

    def costs(gains):
        state, total = plant.reset(), 0
        for _ in range(40):
            wary = torch.sigmoid(gains[0] - gains[1] * state.accumulation[:, 1:2] + gains[2] * state.arrived[:, :1])
            state, step_costs = plant.step(state, wary * state.due[:, :1], gates=(0.2 + 0.7 * wary).expand(2, 4))
            total = total + step_costs
        return total

    assert torch.autograd.gradcheck(
        costs, torch.tensor([1.0, 0.05, 0.002], dtype=torch.float64, requires_grad=True), eps=1e-8, atol=1e-2
    )
