"""Switched models to try the package on. Each has its end time `T` set."""

from pymor_switched.examples.black_scholes import black_scholes_example
from pymor_switched.examples.convection_diffusion import convection_diffusion_example
from pymor_switched.examples.door import door_example
from pymor_switched.examples.steel_profile import steel_profile_example
from pymor_switched.examples.synthetic import synthetic_example
from pymor_switched.examples.two_rooms import two_rooms_example

__all__ = [
    'black_scholes_example',
    'convection_diffusion_example',
    'door_example',
    'steel_profile_example',
    'synthetic_example',
    'two_rooms_example',
]
