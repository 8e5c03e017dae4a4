import io
import itertools
import warnings
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import fastpoll as fp
from fastpoll._plots import lettering
from fastpoll._plots.network import network_figure
from fastpoll._plots.sweeps import sweep_figure
from fastpoll._plots.times import times_figure

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # such as a missing glyph or a collapsed layout


def polling(names, routing=None):
    time = fp.Exponential(mean=1.0)
    queues = [
        fp.Queue(name, arrival_rate=1 + k, service=time, switchover=time, discipline="exhaustive")
        for k, name in enumerate(names)
    ]
    return fp.Network(queues, routing).with_load(0.6)


def axes():
    return Figure().add_subplot()


def texts(figure):
    """Each line of text as it is drawn. A formula would come out in pieces."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.BytesIO(), format="svg")
    return [element.text for element in ElementTree.fromstring(svg.getvalue()).iterfind(".//{*}text")]


def waits(net):
    def labels(shown):
        return lettering.queue_labels([net.names[i] for i in shown], shown)

    return times_figure(net.waiting_time, labels, net.mean_waiting_times(), "Waits", "wait", "queues")


def swept(net, metrics=("mean",), **design):
    ((kind, values),) = design.items()
    values = {path: np.array(column) for path, column in values.items()}
    result = fp.sweep(net, metrics=metrics, **{kind: values})
    return sweep_figure(result, values, range(len(net))), result


def test_a_cdf_is_drawn_to_its_far_end():
    law, ax = fp.example("rework").waiting_time("cut"), axes()
    assert law.plot(ax) is ax
    t, p = ax.lines[0].get_data()
    assert p == pytest.approx(law.cdf(t, tol=1e-4), abs=1e-3)
    assert (t[0], p[0]) == (0, 0)
    assert 0.99 < p[-1] < 0.9999


def test_plot_makes_axes_of_its_own():
    matplotlib.use("agg")
    from matplotlib import pyplot

    net = fp.example("polling")
    made = [net.waiting_time(0).plot(), net.plot()]
    assert [ax.figure.number for ax in made] == pyplot.get_fignums()[-2:]
    pyplot.close("all")


@pytest.mark.parametrize("result", ["waiting_time", "queue_length"])
def test_a_law_on_the_integers_is_a_staircase(result):
    law = getattr(fp.example("katayama").with_load(0.3), result)("q3")
    line, dots = law.plot(axes()).lines
    t, p = line.get_data()
    rises = np.diff(p) > 1e-4
    assert rises.sum() >= 3
    assert not np.diff(t)[rises].any()
    assert dots.get_ydata() == pytest.approx(law.cdf(dots.get_xdata()), abs=1e-4)


def test_an_atom_at_zero():
    net = fp.Network([fp.Queue(arrival_rate=0.3, service=fp.Exponential(mean=1), discipline="exhaustive")])
    _, dots = net.waiting_time(0).plot(axes()).lines
    assert dots.get_xydata() == pytest.approx(np.array([[0, 0.7]]), abs=1e-4)


def test_a_wait_that_is_always_zero():
    net = fp.Network([fp.Queue(arrival_rate=1, service=0, discipline="exhaustive")])
    assert (net.waiting_time(0).plot(axes()).lines[0].get_ydata()[1:] == 1).all()
    assert "q0" in texts(waits(net))


def test_tails_are_on_a_log_scale():
    net = fp.example("polling")
    tails = waits(net).axes[1]
    assert tails.get_yscale() == "log"
    for i, line in enumerate(tails.lines):
        t, p = line.get_data()
        seen = p >= 1e-4
        assert p[-1] < 1e-4
        assert p[seen] == pytest.approx(net.waiting_time(i).sf(t[seen]), rel=0.02)


def test_many_queues_are_represented_by_the_extremes_and_some_between():
    net = polling([f"s{k}" for k in range(40)])
    for figure, count in [
        (waits(net), 10),
        (swept(net, grid={"load": [0.2, 0.5]})[0], 10),
        (swept(net, grid={"load": [0.2, 0.5], "s1.service.mean": [1.0, 2.0]})[0], 8),
    ]:
        drawn = texts(figure)
        assert len(set(drawn) & set(net.names)) == count
        assert {"s0", "s39"} <= set(drawn)
        assert f"{count} of 40 queues" in " ".join(drawn)


def test_names_stay_text_in_every_picture():
    names = ["$x_1$", "_hidden", r"$\bad{$", r"a\$b", "сварка"]
    net = polling(names)
    lines, maps = ({"$x_1$.service.mean": [1.0, 2.0]} | more for more in ({}, {"load": [0.2, 0.5]}))
    for figure in (waits(net), network_figure(net), swept(net, grid=lines)[0], swept(net, grid=maps)[0]):
        assert set(names) <= set(texts(figure))
    ax = net.waiting_time("$x_1$").plot(axes())
    ax.legend()
    assert sum("$x_1$" in text for text in texts(ax.figure)) == 2


def test_a_name_that_no_font_has_gives_way_to_its_index(monkeypatch):
    monkeypatch.setattr(lettering, "_family", lambda letter: "DejaVu Sans" if letter.isascii() else None)
    net = polling(["cut", "切断"])
    with pytest.warns(UserWarning, match="can draw the name '切断'"):
        figure = network_figure(net)
    assert {"cut", "queue 1"} <= set(texts(figure))
    assert any("\\u5207\\u65ad" in text for text in texts(net.waiting_time(1).plot(axes()).figure))


def test_a_letter_is_taken_from_another_font_if_need_be():
    assert "ⓐ" in texts(network_figure(polling(["ⓐ"])))  # not in DejaVu Sans, but in Matplotlib's STIX fonts


def test_long_names_keep_both_ends():
    names = [f"first {'x' * 150} last {k}" for k in range(2)]
    drawn = " ".join(texts(waits(polling(names))))
    assert all(part in drawn for part in ("first", "…", "last 0", "last 1"))


def test_lines_are_sorted_and_leave_gaps():
    figure, result = swept(fp.example("polling"), ["mean", "cycle_time.mean"], grid={"load": [0.5, 1.5, 0.1]})
    assert {"load", "mean of the wait", "cycle_time.mean"} <= set(texts(figure))
    line = figure.axes[0].lines[1]
    assert line.get_xdata().tolist() == [0.1, 0.5, 1.5]
    np.testing.assert_array_equal(line.get_ydata(), result["mean"].sortby("load").values[:, 1])
    assert figure.axes[0].get_xlim()[1] >= 1.5


def test_a_parameter_with_one_value_is_a_note():
    figure, _ = swept(fp.example("rework"), grid={"load": [0.9], "cut.discipline": ["gated", "exhaustive"]})
    assert {"load = 0.9", "gated", "exhaustive", "cut.discipline"} <= set(texts(figure))


def test_heat_maps_put_each_value_in_its_cell():
    grid = {"load": [0.999, 0.1, 1.5], "cut.discipline": ["gated", "exhaustive"]}
    figure, result = swept(fp.example("rework"), grid=grid)
    ax = figure.axes[1]
    assert ax.get_title() == "weld"
    assert isinstance(ax.collections[0].norm, LogNorm)
    assert "grey: no result" in texts(figure)
    loads = [float(tick.get_text()) for tick in ax.get_xticklabels()]
    disciplines = [tick.get_text() for tick in figure.axes[0].get_yticklabels()]
    expected = result["mean"].sel({"queue": "weld", "load": loads, "cut.discipline": disciplines}).values.T
    np.testing.assert_array_equal(ax.collections[0].get_array().filled(np.nan), expected)


def test_points_in_two_parameters_are_scattered():
    figure, result = swept(
        fp.example("feedback"), points={"load": [0.2, 0.4, 0.3], "desk.service.mean": [1.0, 2.0, 4.0]}
    )
    (dots,) = figure.axes[0].collections
    assert dots.get_offsets().tolist() == [[0.2, 1], [0.4, 2], [0.3, 4]]
    assert dots.get_array().tolist() == result["mean"].values.ravel().tolist()


def test_a_sweep_with_no_result_at_all():
    net = fp.example("feedback")
    assert "no results" in texts(swept(net, grid={"load": [2.0, 3.0]})[0])
    assert "grey: no result" in texts(swept(net, grid={"load": [2.0, 3.0], "desk.service.mean": [1.0, 2.0]})[0])


def test_the_diagram_shows_every_number():
    net = fp.Network(
        [
            fp.Queue("a", arrival_rate=0.07, service=1, discipline="gated"),
            fp.Queue("b", service=1, discipline="exhaustive"),
            fp.Queue("c", service=1, discipline="gated"),
        ],
        {"a": {"a": 0.33, "b": 0.56, "c": 0.11}, "b": {"a": 0.2}},
    )
    ax = axes()
    assert net.plot(ax) is ax
    numbers = ["0.07", "0.33", "0.56", "0.11", "0.2", "0.8", "1"]
    assert sorted(text.get_text() for text in ax.texts) == sorted([*"abc", "gated", "gated", "exhaustive", *numbers])


def test_a_route_runs_from_its_source_to_its_target():
    ax = polling("abcde", {"d": {"b": 0.5}}).plot(axes())
    places = {text.get_text(): np.array(text.get_position()) for text in ax.texts if text.get_text() in "abcde"}
    (route,) = next(item for item in ax.collections if isinstance(item, LineCollection)).get_segments()
    assert [min(places, key=lambda name: np.hypot(*(places[name] - end))) for end in route[[0, -1]]] == ["d", "b"]


@pytest.mark.parametrize("n", [1, 2, 14, 15, 700])
def test_diagrams_of_any_size(n):
    net = polling([f"s{k}" for k in range(n)], {k: {(k + 1) % n: 0.5} for k in range(n)})
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        drawn = texts(network_figure(net))
    assert min(n, 50) <= len(set(drawn) & set(net.names)) <= 60
    assert ("the 600 likeliest of 700 routes" in drawn) == (n == 700)


def test_the_dots_of_jumps_never_merge():
    net = fp.Network.from_file(Path(__file__).parent / "data" / "lines" / "press.toml")
    assert not [line for line in waits(net).axes[0].lines if line.get_marker() == "o"]
    ax = net.waiting_time("pack").plot(axes())
    dots = ax.transData.transform(ax.lines[1].get_xydata())
    assert len(dots) > 1
    assert np.hypot(*np.diff(dots, axis=0).T).min() > ax.lines[1].get_markersize() * ax.figure.dpi / 72


@pytest.mark.parametrize(
    "grid",
    [
        {"cut.arrival_rate": np.linspace(0.05, 0.07, 21)},
        {"cut.arrival_rate": np.linspace(0.05, 0.07, 21), "weld.arrival_rate": [0.01, 0.02]},
        {"cut.arrival_rate": np.linspace(0.05, 0.07, 7), "weld.arrival_rate": [0.01, 0.02]},
        {"cut.arrival_rate": np.linspace(0.05001, 0.05002, 9)},
        {"visits": [" ".join(order) for order in itertools.permutations(["cut", "weld", "paint", "inspect"])]},
    ],
)
def test_ticks_keep_apart(grid):
    figure, _ = swept(fp.example("rework"), ["mean", "std"], grid=grid)
    figure.draw_without_rendering()
    low, high = figure.axes[0].get_xlim()
    ticks = [tick for tick in figure.axes[0].get_xticklabels() if low <= tick.get_position()[0] <= high]
    boxes = [tick.get_window_extent() for tick in ticks]
    assert len(boxes) > 1
    assert all(left.x1 + 1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_jumps_are_the_sums_of_the_constant_times():
    queues = [fp.Queue(arrival_rate=0.1, service=x, switchover=0.5, discipline="gated") for x in (1.0, 2.0**0.5)]
    sums = sorted(1 + a + b * 2.0**0.5 for a in range(40) for b in range(40))
    jumps = fp.Network(queues).cycle_time(0)._jumps(20.0)
    assert jumps[jumps >= 1] == pytest.approx([t for t in sums if t <= 20], rel=1e-12)


def test_a_sample_is_drawn_with_its_steps():
    rng = np.random.default_rng(1)
    sample = rng.permutation(np.append(rng.uniform(0, 4, 7000), 1 + 1e-12 * rng.normal(size=3000)))
    figure = times_figure(lambda _: sample, lambda _: ["measured"], np.array([1.0, np.nan]), "", "wait", "queues")
    line, dots = figure.axes[0].lines
    assert dots.get_xydata() == pytest.approx(np.array([[1, 0.3 + 0.7 / 4]]), abs=0.01)
    t, p = line.get_data()
    away = abs(t - 1) > 1e-6
    assert p[away] == pytest.approx(0.7 * t[away] / 4 + 0.3 * (t[away] > 1), abs=0.015)
