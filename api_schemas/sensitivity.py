"""What a job may ask about which of its variables matter."""

from integray.api_schemas.base import Request


class SensitivityRequest(Request):
    """The first-order and the total Sobol' index of each variable, and of each entry of a vector."""
