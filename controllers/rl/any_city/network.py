"""The policy's network, written once for NumPy and for PyTorch. No weight belongs to a particular pair or place."""

from collections.abc import Mapping
from typing import Any

from ota_gym.control_rules.outlook import PAIR_FEATURES, PLACE_FEATURES, Outlook
from ota_gym.wrappers.bidder import BID_GAIN

# A NumPy array or a PyTorch tensor.
Array = Any


def weight_shapes(width: int, rounds: int) -> dict[str, tuple[int, ...]]:
    """A matrix takes its inputs on the left."""
    shapes: dict[str, tuple[int, ...]] = {}
    for node, features in (("pair", PAIR_FEATURES), ("place", PLACE_FEATURES)):
        shapes |= {f"{node}_in": (features, width), f"{node}_in_bias": (width,)}
        for index in range(rounds):
            shapes |= {f"{node}{index}_{part}": (width, width) for part in ("own", "heard", "change")}
            shapes[f"{node}{index}_bias"] = (width,)
        shapes |= {f"{node}_out": (width, 1), f"{node}_out_bias": (1,)}
    return shapes


def run_network(library: Any, weights: Mapping[str, Array], rounds: int, outlook: Outlook) -> tuple[Array, Array]:
    """[..., pair] actions, and [..., width] a summary of the city. `library` is `numpy` or `torch`.

    In each round, every place hears the pairs that use it, and then every pair hears the places on its routes. Places
    end by naming a price. A pair's action is the price of its routes, with a correction of its own.
    """
    pairs, places, usage = outlook
    is_pair, share = pairs[..., :1], pairs[..., 1:2]
    flows = (usage * share).swapaxes(-1, -2)
    by_place = flows / (flows.sum(-1)[..., None] + 1e-12)
    by_pair = usage / (1 + usage.sum(-1)[..., None]) ** 0.5

    def embed(node: str, features: Array) -> Array:
        return features @ weights[f"{node}_in"] + weights[f"{node}_in_bias"]

    def update(name: str, own: Array, heard: Array) -> Array:
        mixed = own @ weights[f"{name}_own"] + heard @ weights[f"{name}_heard"] + weights[f"{name}_bias"]
        return own + _relu(mixed) @ weights[f"{name}_change"]

    def answer(node: str, hidden: Array) -> Array:
        return hidden @ weights[f"{node}_out"] + weights[f"{node}_out_bias"]

    # A pair's share falls with the city's size, so it only weighs messages.
    pair = embed("pair", library.concat([is_pair, 0 * share, pairs[..., 2:]], -1))
    place = embed("place", places)
    for index in range(rounds):
        place = update(f"place{index}", place, by_place @ pair)
        pair = update(f"pair{index}", pair, by_pair @ place)
    prices = library.exp(answer("place", place).clip(max=6.0) - 3.0)
    actions = (library.asinh(usage @ prices) + answer("pair", pair)) / BID_GAIN
    return (actions * is_pair)[..., 0], (pair * share).sum(-2)


def _relu(values: Array) -> Array:
    return values.relu() if hasattr(values, "relu") else values.clip(min=0)
