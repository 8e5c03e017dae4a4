import pytest

from fastpoll._engine.system import System as Model
from fastpoll._model.distributions import Erlang, Exponential, Uniform
from fastpoll._model.parts.queue import Queue


@pytest.fixture
def line():
    """Two queues with throughputs 0.25 and 0.25, and a load of 0.625."""
    return Model(
        [
            Queue("cut", arrival_rate=0.2, service=Exponential(mean=1.0), switchover=0.5, discipline="gated"),
            Queue(
                "weld", service=Erlang(phases=3, mean=1.5), switchover=Uniform(low=1, high=3), discipline="exhaustive"
            ),
        ],
        {"cut": {"weld": 1.0}, "weld": {"cut": 0.2}},
    )
