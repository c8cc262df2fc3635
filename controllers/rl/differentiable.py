"""The regional plant as a PyTorch operation. Forward it is the plant's own kernel, and backward its adjoint."""

import os
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from controllers.gradients.steps import KnownDays, Steps
from ota_gym import Control, InputError, Scenario, State, load_scenario
from ota_gym.extras import require
from ota_gym.model.state import OTA, STEP, TTT, StateLayout

if TYPE_CHECKING:
    import torch
else:
    torch = require("torch", "rl")


class TensorState:
    """The parts of a `State` that gradients flow through. Each has a first axis for the copies.

    Parameters
    ----------
    layout, vector
        As for `State`, with a tensor as the vector. An environment's `info["state"]` makes one too.
    """

    def __init__(self, layout: StateLayout, vector: torch.Tensor) -> None:
        self.layout, self.vector = layout, vector
        self._parts: Any = State(layout, cast(Any, vector))

    @property
    def step(self) -> int:
        """How many steps have been taken, which is the same in all copies."""
        return int(self.vector.detach()[..., STEP].max())

    @property
    def vehicles(self) -> torch.Tensor:
        """[region, group] on the road."""
        return self._parts.vehicles

    @property
    def accumulation(self) -> torch.Tensor:
        """[region] all on the road."""
        return self._parts.accumulation

    @property
    def admitted(self) -> torch.Tensor:
        """[group] those who have left home."""
        return self._parts.admitted

    @property
    def arrived(self) -> torch.Tensor:
        """[group] those who have arrived."""
        return self._parts.arrived

    @property
    def due(self) -> torch.Tensor:
        """[group] those whom no control would send now."""
        return (self._parts.ready - self._parts.admitted).clamp(min=0)


class DifferentiablePlant:
    """Copies of the regional plant, whose step PyTorch can differentiate once. It works in float64 on the processor.

    Parameters
    ----------
    scenario
        A built-in name, a path or a `Scenario`. States are the true ones, whatever its sensors.
    copies
        How many step together.
    smoothing
        As in `episode_gradient`. It changes only the gradients.
    """

    def __init__(self, scenario: Scenario | str | os.PathLike[str], copies: int = 1, smoothing: float = 0.0) -> None:
        if copies < 1:
            raise InputError(f"copies is {copies}; give at least 1")
        self.scenario, self.copies, self.smoothing = load_scenario(scenario), copies, smoothing
        self._days: KnownDays | None = None

    def reset(self, seed: int = 0) -> TensorState:
        """Copy `i` gets the day of an environment's `reset(seed=seed + i)`."""
        self._days = KnownDays(self.scenario, range(seed, seed + self.copies))
        return TensorState(self._days.plant.layout, torch.from_numpy(self._days.plant.states))

    def step(
        self,
        state: TensorState,
        admissions: torch.Tensor | None = None,
        shares: torch.Tensor | None = None,
        gates: torch.Tensor | None = None,
    ) -> tuple[TensorState, torch.Tensor]:
        """The next state, and the step's ota and ttt as [copy, 2].

        The controls are those of `Control`, each for all copies or with a first axis for them. One that is left out is
        as under no control. `state` is left as it is, so several futures can start from it.
        """
        network = self.scenario.network
        if self._days is None or state.step >= self.scenario.steps:
            raise InputError("no episode is running; call reset() first")
        if state.vector.shape != self._days.plant.states.shape:
            raise InputError(f"the state has shape {tuple(state.vector.shape)}; give one from this plant")
        after = _Step.apply(
            self._days,
            self.smoothing,
            state.vector.double(),
            self._for_each_copy("admissions", admissions, state.due[:, : len(network.origin)]),
            self._for_each_copy("shares", shares, torch.tensor(network.fastest_shares)[None]),
            self._for_each_copy("gates", gates, torch.tensor(network.open_gates)[None]),
        )
        return TensorState(state.layout, after), (after - state.vector)[:, OTA : TTT + 1]

    def _for_each_copy(self, name: str, given: torch.Tensor | None, usual: torch.Tensor) -> torch.Tensor:
        values, shape = usual if given is None else torch.as_tensor(given), (self.copies, *usual.shape[1:])
        if values.shape not in (shape, shape[1:], (1, *shape[1:])):
            raise InputError(f"the {name} have shape {tuple(values.shape)}; give {shape} or {shape[1:]}")
        return values.to("cpu", torch.float64).expand(shape)


class _Step(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, days: KnownDays, smoothing: float, *tensors: torch.Tensor) -> torch.Tensor:
        # Copies, so that no later change to a tensor reaches what is recorded.
        before, *control = (np.array(tensor.detach().numpy(), order="C") for tensor in tensors)
        after, copy = np.empty_like(before), np.arange(len(before))
        context.steps = Steps(days, copy, before[:, STEP].astype(np.int64), before, after, Control(*control))
        context.smoothing = smoothing
        return torch.tensor(after)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, per_after: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        later = np.ascontiguousarray(per_after.numpy())
        per_before = np.empty_like(later)
        gradient = context.steps.backward(later, per_before, context.smoothing)
        parts = per_before, *gradient, gradient.gates
        return None, None, *(None if part is None else torch.from_numpy(part) for part in parts)
