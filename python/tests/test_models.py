"""Building, running and pickling single models."""

import math
import os
import pickle
import random
import signal
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import epicycle as ep
from epicycle.math import select, sin, t

ENDLESS = "state = { x = 1, y = 0 }\nder = { x = 'y', y = '-x' }\nrun = { stop = 1e15, every = 1e14 }"


def ball() -> ep.Model:
    model = ep.Model("ball")
    e, h, v = model.param("e", 0.5), model.state("h", 5), model.state("v", 0)
    model.der(h, v)
    model.der(v, -10)
    model.transition(name="bounce", guard=h <= 0, set={v: -e * v})
    return model


def test_a_ball_bounces_when_it_should() -> None:
    result = ball().run(2.6)
    np.testing.assert_allclose(result.times_of("bounce"), [1, 2, 2.5], atol=1e-9)
    assert (result.status, result.stats["transitions"]) == ("finished", 3)
    assert list(result.frame().columns) == ["t", "n", "h", "v"]
    falling = result.t < 1
    np.testing.assert_allclose(result["h"][falling], 5 - 5 * result.t[falling] ** 2, atol=1e-9)
    zeno = ball().run(10, set={"e": np.float64(0.6)})
    assert zeno.status == "zeno"
    assert zeno.time == pytest.approx(4)


def test_modes_components_and_actors() -> None:
    model = ep.Model()
    room = model.component("Room")
    x = room.output("x", room.state("x", 75))
    off, on = room.mode("off"), room.mode("on")
    off.der(x, 50 - x)
    on.der(x, 100 - x)
    age = on.state("age", 0)
    on.der(age, 1 + 0 * age)
    room.transition(off, on, guard=x <= room.param("low", 0))
    room.transition(on, off, guard=x >= 77)
    kitchen, twice = model.add("kitchen", room, low=73), model.add("twice", "Gain", k=2)
    model.connect(kitchen.x, twice.u)
    model.settings(stop=0.2, rtol=1e-10, atol=1e-12, record=[twice.y, kitchen.lwo])
    with pytest.raises(ep.Error, match="did you mean `kitchen.low`"):
        model.run()
    model.settings(record=[twice.y])
    result = model.run()
    switch = math.log(25 / 23)
    assert [event.name for event in result.events] == ["kitchen.off->on"]
    assert result.events[0].t == pytest.approx(switch)
    assert result.final["twice.y"] == pytest.approx(2 * (100 - 27 * math.exp(switch - 0.2)))
    assert result.modes == {"kitchen": "on"}
    assert ep.from_toml(model.to_toml()).run().final == result.final


def test_arrays_booleans_and_text() -> None:
    model = ep.Model()
    x = model.state("x", np.array([1, 0]))
    model.der(x, np.array([[0, 1], [-1, 0]]) @ x)
    late = model.output("late: bool", ~(t < 1) & (x[0] < 2))
    word = model.output("word: text", select(late, "'late'", "'early'"))
    result = model.run(2, every=0.4, rtol=1e-9)
    np.testing.assert_allclose(result[x], np.stack([np.cos(result.t), -np.sin(result.t)], axis=1), atol=1e-7)
    assert result[late].dtype == bool
    assert list(result[word]) == ["late" if flag else "early" for flag in result[late]]
    assert (result[word][0], result[word][-1]) == ("early", "late")


def test_operators_group_as_they_do_in_python() -> None:
    operations: list[Callable[[Any, Any], Any]] = [
        lambda a, b: a + b,
        lambda a, b: a - b,
        lambda a, b: a * -b,
        lambda a, b: a / (1 + b**2),
        lambda a, b: (-2.0) ** 2 - (-a) ** 2 * -0.5,
        lambda a, b: (abs(a) ** 0.5) ** 3 - 1.5 ** -abs(b),
        lambda a, b: 7.25 % (abs(a) + 1) * b,
    ]
    draw, model = random.Random(1), ep.Model()

    def tree(depth: int) -> tuple[Any, float]:
        if depth == 0:
            value = draw.uniform(-2, 2)
            return model.param(f"p{draw.getrandbits(60)}", value), value
        operation, a, b = draw.choice(operations), tree(depth - 1), tree(depth - 1)
        return operation(a[0], b[0]), operation(a[1], b[1])

    expected = {}
    for number in range(100):
        expression, expected[f"y{number}"] = tree(3)
        model.output(f"y{number}", expression)
    model.output("long", sum(sin(t + k) for k in range(3000)))
    expected["long"] = sum(map(math.sin, range(3000)))
    assert model.run(0).final == pytest.approx(expected, rel=1e-9)


def test_errors_are_those_of_the_command_line(tmp_path: Path) -> None:
    path = tmp_path / "m.toml"
    path.write_text("state.speed = 1\nder.speed = '-sped'\n")
    with pytest.raises(ep.Error, match=r"m\.toml:2:15: unknown name `sped`\n  help: did you mean `speed`\?"):
        ep.load(path).run(1)
    with pytest.raises(ep.Error, match="did you mean `rtol`"):
        ball().run(1, rtoll=1e-3)
    with pytest.raises(ep.Error, match="`seed` cannot be -1"):
        ball().run(1, seed=-1)
    with pytest.raises(ep.Error, match="no stop time"):
        ball().run()
    with pytest.raises(KeyError, match="did you mean `h`"):
        ball().run(1)["hh"]
    with pytest.raises(TypeError, match="no truth value"):
        _ = 0 < t < 1
    model = ball()
    model.transition(gaurd=t > 1)
    with pytest.raises(ep.Error, match=r"did you mean `guard`\?$"):
        model.check()


def test_models_and_results_pickle_with_their_data(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    (tmp_path / "u.csv").write_text("t,u\n0,0\n2,4\n")
    (tmp_path / "m.toml").write_text("actors.u = { type = 'Table', file = 'u.csv' }\nstate.x = 0\nder.x = 'u.y'")
    monkeypatch.chdir(tmp_path)
    model = ep.load("m.toml")
    monkeypatch.chdir("/")
    packed = pickle.dumps((model, model.run(2)))
    (tmp_path / "u.csv").unlink()
    model, result = pickle.loads(pickle.dumps(pickle.loads(packed)))
    assert result.final["x"] == model.run(2).final["x"] == pytest.approx(4)
    model.output("twice", "2*x")
    assert model.run(2).final["twice"] == pytest.approx(8)
    assert "Finished" in result.report()


def test_a_changed_data_file_is_read_again(tmp_path: Path) -> None:
    data, model = tmp_path / "u.csv", ep.Model()
    model.output("y", model.add("u", "Table", file=str(data)).y)
    data.write_text("t,u\n0,1\n2,1\n")
    before = model.run(1)
    data.write_text("t,u\n0,20\n2,20\n")
    assert [before.final["y"], model.run(1).final["y"]] == [1, 20]
    with pytest.raises(ep.Error, match="no longer ends as it did"):
        before.report()


def test_a_result_shows_its_report_and_outlives_edits(tmp_path: Path) -> None:
    model = ball()
    result = model.run(2)
    model.state("newcomer", 0)
    assert "bounce" in result.report(tmp_path / "r.html")
    assert "newcomer" not in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert result._repr_html_().startswith("<iframe")
    assert "<svg" in result.plot()


@pytest.mark.parametrize("work", [ep.Model.run, ep.sweep])
def test_other_threads_go_on_and_ctrl_c_stops_a_run(work: Callable[[ep.Model], object]) -> None:
    # The timer needs the GIL, and nothing else ends this run.
    model, timer = ep.from_toml(ENDLESS), threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        work(model)
    signal.signal(signal.SIGINT, earlier)


def test_a_guess_picks_the_root_of_a_loop() -> None:
    model = ep.Model("roots")
    y = model.output("y")
    model.let("y", (y**2 + 2) / 3)
    assert model.run(stop=1).final["y"] == pytest.approx(1)
    model.guess(y, 3)
    assert model.run(stop=1).final["y"] == pytest.approx(2)


def test_a_result_carries_its_warnings() -> None:
    model = ep.Model("steep")
    v = model.state("v", 1)
    model.der(v, "0.3 - tanh(v/1e-10)")
    assert model.run(stop=1).warnings == []
    assert "crawled" in model.run(stop=100, solver="dopri5").warnings[0]
