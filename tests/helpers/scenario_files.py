"""A small scenario as text, to be varied."""

from ota_gym import load_scenario

TOML = """format = 1
name = "line"
step_seconds = 30
horizon_minutes = 30
start = "08:00"
regions = [{ name = "A" }, { name = "B" }, { name = "C" }]
boundaries = [{ from = "A", to = "B" }, { from = "B", to = "C" }]

[region_defaults]
length_km = 1
trip_length_km = 1
free_speed_kmh = 60
critical_density = 30
jam_density = 130
max_admission_veh_h = 3600

[boundary_defaults]
capacity_veh_h = 1800
alpha = 0.25
"""
HEADER = "origin,destination,arrive_from,arrive_to,vehicles\n"
DEMAND = HEADER + "A,C,08:10,08:20,100\n"


def load(folder, toml=TOML, demand=DEMAND):
    for name, content in (("scenario.toml", toml), ("demand.csv", demand)):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(folder)
