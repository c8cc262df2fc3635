"""Derivatives of the regional plant, by its adjoint."""

from controllers.gradients.episodes import EpisodeGradient, controls_of, episode_gradient

__all__ = ["EpisodeGradient", "controls_of", "episode_gradient"]
