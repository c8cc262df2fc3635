"""The plant in plain NumPy, written from the model's text. It shares no code and no arrays with the kernel."""

import numpy as np


def fitting(wanted, room):
    room = np.maximum(room, 0)  # Rounding can leave a full region a hair over.
    return np.divide(room, wanted, out=np.ones_like(wanted), where=wanted > room)


class ReferencePlant:
    """`n[pair, region]`, for drivers who all follow advice."""

    def __init__(self, scenario):
        names = [region.name for region in scenario.regions]
        hours = scenario.step_seconds / 3600
        self.p = np.array([r.free_speed_kmh * hours / r.trip_length_km for r in scenario.regions])
        self.critical = np.array([r.critical_density * r.length_km for r in scenario.regions])
        self.jam = np.array([r.jam_density * r.length_km for r in scenario.regions])
        # Each region's accumulations and outflows at its curve's points, if it has one.
        self.curves = {
            index: np.array([(0, 0), *r.mfd_points]).T * [[r.length_km], [r.length_km * hours / r.trip_length_km]]
            for index, r in enumerate(scenario.regions)
            if r.mfd_points
        }
        self.max_admission = np.array([r.max_admission_veh_h * hours for r in scenario.regions])
        self.links = [(names.index(b.source), names.index(b.target)) for b in scenario.boundaries]
        self.capacity, self.alpha = np.zeros((2, len(names), len(names)))
        for link, boundary in zip(self.links, scenario.boundaries, strict=True):
            self.capacity[link], self.alpha[link] = boundary.capacity_veh_h * hours, boundary.alpha
        self.starts = np.array([[name == origin for name in names] for origin, _ in scenario.pairs], dtype=float)
        self.ends = np.array([[name == end for name in names] for _, end in scenario.pairs], dtype=float)
        self.desired = np.cumsum(scenario.desired_arrivals, axis=0)
        self.n, self.waiting = np.zeros_like(self.starts), self.desired[-1].copy()
        for some in scenario.vehicles_at_start:  # Only for given departures, where nobody has a time to arrive.
            self.n[scenario.pairs.index((some.origin, some.destination)), names.index(some.region or some.origin)] += (
                some.vehicles
            )
        self.arrived, self.k = np.zeros_like(self.waiting), 0

    def step(self, admissions, shares, gates=None):
        """Returns the step's ota and ttt."""
        total = self.n.sum(axis=0)
        congested = self.p * self.critical * (self.jam - total) / (self.jam - self.critical)
        leaving = np.minimum(self.p * total, congested)
        for index, curve in self.curves.items():
            leaving[index] = np.interp(total[index], *curve)
        outflow = leaving * self.n / np.maximum(total, 1e-12)
        flows = np.zeros((len(self.n), *self.capacity.shape))  # [pair, from, to]
        for (here, there), share in zip(self.links, shares[:-1], strict=True):
            flows[:, here, there] = outflow[:, here] * share
        for (here, there), gate in zip(self.links, () if gates is None else gates, strict=False):
            flows[:, here, there] *= gate
        exits = outflow * self.ends * shares[-1][:, None]

        flows *= fitting(flows.sum(axis=0), self.capacity * np.minimum(1, (1 - total / self.jam) / (1 - self.alpha)))
        flows *= fitting(flows.sum(axis=(0, 1)), self.jam - total)
        self.n += flows.sum(axis=1) - flows.sum(axis=2) - exits
        self.arrived += exits.sum(axis=1)

        entering = self.starts * np.minimum(admissions, self.waiting)[:, None]
        entering *= fitting(entering.sum(axis=0), np.minimum(self.max_admission, self.jam - self.n.sum(axis=0)))
        self.n += entering
        self.waiting -= entering.sum(axis=1)
        self.k += 1
        return np.abs(self.desired[self.k - 1] - self.arrived).sum(), self.n.sum()
