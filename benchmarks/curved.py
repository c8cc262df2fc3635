"""Time `mpc` on grid16-curved against the same city with triangles, by turns in one run.

python benchmarks/curved.py
"""

import numpy as np

from ota_gym import load_scenario
from ota_lab.evaluation.episodes import play_named

ROUNDS = 7


def main() -> None:
    cities = [load_scenario(name) for name in ("grid16-congested", "grid16-curved")]
    rounds = [[play_named(city, "mpc", keep_applied=False) for city in cities] for _ in range(ROUNDS)]
    seconds = np.median([[episode.seconds for episode in episodes] for episodes in rounds], axis=0)
    print("| scenario | seconds | times the first | COC | lower bound | certified gap |\n|---|" + "---:|" * 5)
    for city, episode, taken in zip(cities, rounds[0], seconds, strict=True):
        print(
            f"| {city.name} | {taken:.2f} | {taken / seconds[0]:.1f} | {episode.scores.coc:,.0f} "
            f"| {episode.summary['lower_bound']:,.0f} | {episode.summary['gap']:.2%} |"
        )


if __name__ == "__main__":
    main()
