from ._export._write import write_gains as write_gains
from ._generate import advance as advance
from ._generate import generate as generate
from ._generate import initial_state as initial_state
from ._state import State as State
