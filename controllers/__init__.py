"""Who decides: baselines, planners and learned policies for the ota_gym environments."""

from controllers.protocol import Controller

__all__ = ["Controller"]
