"""Running the `ota` command in tests, and controllers for it to load."""

import csv
import json
import os
import time
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from controllers.baselines import NoControl
from ota_gym.envs.actions import action_space
from ota_lab.cli import app


def ota(*arguments, code=0):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def ota_json(*arguments, code=0):
    return json.loads(ota(*arguments, "--json", code=code).stdout)


def refusal(*arguments):
    """The message of a command that must exit 2, and print nothing else."""
    result = ota(*arguments, code=2)
    assert result.stdout == ""
    return result.stderr


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


class Wanderer:
    """Seeded random actions."""

    def __init__(self, scenario, size=0.5):
        self.shape, self.size, self.rng = action_space(scenario).shape, size, np.random.default_rng(0)

    def act(self, observation, info):
        return self.rng.uniform(-self.size, self.size, self.shape).astype(np.float32)


class Troubled(NoControl):
    """No control, unless `trouble` names a way to fail. It logs its process in the folder `log`, and may dawdle."""

    def __init__(self, scenario, trouble=None, log=None, seconds=0):
        super().__init__(scenario)
        if log:
            Path(log, f"{os.getpid()}-{time.monotonic_ns()}").touch()
        time.sleep(seconds)
        if trouble == "raise":
            raise ZeroDivisionError("no luck")
        if trouble == "exit":
            os._exit(3)
        if trouble == "interrupt":
            raise KeyboardInterrupt
