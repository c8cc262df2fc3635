"""An episode's steps as TensorBoard scalars, written without torch."""

import time
from pathlib import Path

import numpy as np

from ota_gym import Scenario
from ota_lab.evaluation.traces import Trace


def write_events(folder: Path, scenario: Scenario, trace: Trace) -> None:
    from tensorboard.compat.proto.event_pb2 import Event
    from tensorboard.summary.writer.event_file_writer import EventFileWriter

    load = trace.accumulation / scenario.network.critical
    scalars = {
        "step/ota": trace.ota,
        "step/ttt": trace.ttt,
        "step/reward": -(trace.ota + trace.ttt),
        "step/peak_load": load.max(axis=1),
        "step/mean_load": load.mean(axis=1),
        "cumulative/coc": np.cumsum(trace.ota + trace.ttt),
        "cumulative/admitted": trace.admitted,
        "cumulative/arrived": trace.arrived,
        "cumulative/desired": trace.desired,
    }
    writer = EventFileWriter(str(folder), max_queue_size=scenario.steps + 2)
    try:
        for step in range(scenario.steps):
            values = [{"tag": tag, "simple_value": series[step]} for tag, series in scalars.items()]
            writer.add_event(Event(wall_time=time.time(), step=step, summary={"value": values}))
    finally:
        writer.close()
