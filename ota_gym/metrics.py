"""Every score of an episode, defined once."""

from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class Scores:
    """`ota` and `ttt` are in vehicle-steps (Eq. 16, 17).

    `unserved` is the vehicles that still wait or travel after the last step, and `peak_load` the largest
    accumulation of any region over its announced critical accumulation.
    """

    ota: float
    ttt: float
    unserved: float
    peak_load: float

    @property
    def coc(self) -> float:
        """The combined objective (Eq. 18), which is minus the episode's return."""
        return self.ota + self.ttt

    def as_dict(self) -> dict[str, float]:
        return {**asdict(self), "coc": self.coc}
