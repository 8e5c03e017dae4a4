"""What the diagram shows of the general model."""

import io

import numpy as np
import pytest
from matplotlib.collections import LineCollection

import fastpoll as fp
from fastpoll._plots.network import network_figure

pytestmark = pytest.mark.filterwarnings("error")


def drawn(keys=None, size=3, **options):
    """The axes of the diagram of queues a, b, c and so on, with further keys for some of them."""
    names = "abc" if size == 3 else [f"s{k}" for k in range(size)]
    queues = [
        fp.Queue(x, **{"service": 1, "switchover": 1, "discipline": "gated"} | (keys or {}).get(x, {})) for x in names
    ]
    figure = network_figure(fp.Network(queues, **options))
    figure.savefig(io.BytesIO(), format="svg")
    return figure.axes[0]


def words(ax):
    return [text.get_text() for text in ax.texts]


def nearest_queue(ax, at):
    places = [(text.get_text(), text.get_position()) for text in ax.texts if text.get_text() in ("a", "b", "c")]
    return min(places, key=lambda place: np.hypot(*np.subtract(place[1], at)))[0]


def labels(ax):
    """Each text, with the queue that it is nearest to."""
    return {(text.get_text(), nearest_queue(ax, text.get_position())) for text in ax.texts}


def test_a_table_with_repeats_has_places_and_no_ring():
    ax = drawn(visits=["b", "a", fp.Visit("b", discipline="exhaustive"), "c"])
    assert {("1, 3", "b"), ("2", "a"), ("4", "c"), ("mixed", "b")} <= labels(ax)
    assert "One cycle: b → a → b (exhaustive) → c." in words(ax)
    assert not ax.patches


def test_the_ring_follows_a_table_without_repeats():
    ax = drawn(visits="c a b")
    assert [nearest_queue(ax, at) for at in ((-9, 0), (0, 9), (0, -9))] == ["c", "a", "b"]
    assert len(ax.patches) == 1


def test_gates_limits_and_arrivals():
    ax = drawn(
        {
            "a": {"discipline": "globally_gated", "gates": 2, "arrival_rate": 0.1, "batch": fp.Geometric(mean=2.5)},
            "b": {"limit": 3, "overhead": 2},
            "c": {"rate_during_visit": {"a": 0.3}},
        },
        arrivals=[fp.Arrivals("rush", rate=0.04, batch={"c": 4})],
        slotted=True,
    )
    assert {("2 global gates", "a"), ("gated\nlimit 3", "b")} <= labels(ax)
    assert {("0.1\nbatch avg 2.5", "a"), ("+ 2 per visit", "b"), ("0*\n+ 4 per rush", "c")} <= labels(ax)
    notes = " ".join(words(ax))
    assert all(x in notes for x in ("in slots", "rush (rate 0.04) brings 4 to c", "at c is 0.3 during a visit to a"))


def test_a_closed_loop_has_its_moves_and_no_exit():
    ax = drawn(classes=[fp.CustomerClass("pallet", population=4, route=["c", "a", "b"])])
    (moves,) = (item.get_segments() for item in ax.collections if isinstance(item, LineCollection))
    assert ["".join(nearest_queue(ax, end) for end in move[[0, -1]]) for move in moves] == ["ca", "ab", "bc"]
    assert set(words(ax)) == {"pallet: 4 permanent", *"abc", "gated", "1st", "2nd", "3rd"}


def test_each_kind_of_customer_has_a_panel():
    gear = fp.CustomerClass("gear", arrival_rate=0.07, start="b", routing={"b": {"c": 0.25}})
    ax = drawn({"a": {"arrival_rate": 0.2}}, classes=[gear])
    left = {text.get_text() for text in ax.texts if text.get_position()[0] < np.mean(ax.get_xlim())}
    assert {"gear", "0.07", "0.25", "0.75"} <= left
    assert {"no class", "0.2"} <= set(words(ax)) - left


def test_a_large_network_says_what_is_left_out():
    ax = drawn(
        {"s1": {"gates": 2}, "s2": {"arrival_rate": 0.1}},
        size=20,
        visits=[*range(20)] * 50,
        arrivals=[fp.Arrivals(rate=0.1, batch={k: 1}) for k in range(10)],
        classes=[fp.CustomerClass(f"kind {k}", route=[k, 0]) for k in range(9)],
    )
    notes = " ".join(words(ax))
    assert all(x in notes for x in ("976 more", "7 more orders", "last 4 of 9 classes", "1 with several gates"))
