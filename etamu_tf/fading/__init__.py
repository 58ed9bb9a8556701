"""Stateless generators: a seed and parameters give complex gains."""

from etamu_tf.fading._generate import State, advance, generate, initial_state

__all__ = ["State", "advance", "generate", "initial_state"]
