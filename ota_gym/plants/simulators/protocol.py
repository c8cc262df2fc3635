"""What a simulator is."""

from abc import ABC, abstractmethod

from ota_gym.arrays import Floats
from ota_gym.memory import require_memory
from ota_gym.plants.simulators.day import Day, Progress, Task
from ota_gym.plants.simulators.live import LiveSimulator, Setup
from ota_gym.streets import Streets


class Simulator(ABC):
    """It plays a whole day of given departures, or starts one that is steered from step to step.

    All that differs between simulators stands here, so that no other code asks for one's name. Each must pass
    tests/ota_gym/plants/test_simulators.py.
    """

    name: str
    """As `--with` takes it, and as files store it."""
    title: str
    module: str
    extra: str
    """The extra of ota-gym that installs its `module`."""
    files: tuple[str, ...]
    """What it leaves in a day's folder."""
    capacity_share: float
    """How much of each capacity a plan may use by default."""
    rehearsals: int
    """How many plans are played at most, if a rehearsal is asked for."""
    rehearsal_days: int
    """On how many days each of them is."""
    drain_seconds: float
    """How long a day goes on after its last trip should have ended. Stopping only flatters a day that has jammed."""
    teleports: bool = False
    """Whether it lifts a vehicle out of a jam."""
    has_junctions: bool = False
    """Whether its junctions decide what the streets pass. Then they are measured, and every plan is checked."""
    is_independent: bool = True
    """Whether others wrote it. Only then are its figures a check on ours."""
    memory_remedy: str = "simulate a smaller area or a shorter period"

    @abstractmethod
    def can_play(self, streets: Streets) -> bool: ...

    @abstractmethod
    def platoon(self, streets: Streets, vehicles: Floats, seconds: float, asked: int | None = None) -> int:
        """How many vehicles move as one, on a day of so many `seconds` with these rows of `vehicles`."""

    @abstractmethod
    def memory_bytes(self, task: Task) -> float:
        """What the day needs if it does not jam."""

    @abstractmethod
    def play(self, task: Task, progress: Progress = lambda share: None) -> Day:
        """Raises `InputError` with the simulator's own words if it fails."""

    @abstractmethod
    def start(self, setup: Setup) -> LiveSimulator: ...

    def check_fits(self, task: Task) -> None:
        require_memory(self.memory_bytes(task), f"a day of {task.streets.name} in {self.title}", self.memory_remedy)

    def __call__(self, task: Task, progress: Progress = lambda share: None) -> Day:
        """`play`, unless the day cannot fit into the memory."""
        self.check_fits(task)
        return self.play(task, progress)
