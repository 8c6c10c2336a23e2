"""A protected steel beam in a fire, as a UM-Bridge model. Needs `pip install umbridge`.

    python examples/fire/server.py 4242 &
    integray run examples/fire/job.yaml --model-servers http://127.0.0.1:4242 --calls calls.csv

The gas heats up and dies down, and the steel follows it through its insulation:

    density × heat(T) × dT/dt = section factor × conductance × (gas(t) − T)

The beam fails if it ever passes its critical temperature.
"""

import functools
import math
import sys

import umbridge
from aiohttp import web
from scipy.integrate import solve_ivp

AMBIENT = 20.0  # °C
DENSITY = 7850.0  # kg/m³


def hottest(rise, minutes, conductance, section_factor):
    """Return the steel's highest temperature, in a fire that peaks `rise` above ambient after so many minutes."""

    def warming(seconds, steel):
        age = seconds / (60 * minutes)
        gas = AMBIENT + rise * age * math.exp(1 - age)
        return section_factor * conductance * (gas - steel[0]) / (DENSITY * (450 + 0.4 * steel[0]))

    def peak(seconds, steel):
        return warming(seconds, steel)

    peak.terminal = True
    peak.direction = -1
    return solve_ivp(warming, (1e-6, 3600 * minutes), [AMBIENT], events=peak, rtol=1e-8).y[0, -1]


class Beam(umbridge.Model):
    def get_input_sizes(self, config):
        return [4]

    def get_output_sizes(self, config):
        return [1]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        rise, minutes, conductance, critical = parameters[0]
        return [[critical - hottest(rise, minutes, conductance, config["section_factor"])]]


def serve_on_loopback(models, port, **options):
    """Left alone, `serve_models` listens on every interface, and has no option to say otherwise."""
    web.run_app = functools.partial(web.run_app, host="127.0.0.1", print=None)
    umbridge.serve_models(models, port, **options)


if __name__ == "__main__":
    serve_on_loopback([Beam("beam")], int(sys.argv[1]))
