from ._export import write_gains as write_gains
from ._generate import advance as advance, generate as generate, initial_state as initial_state
from ._sampler import State as State
