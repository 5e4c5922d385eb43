use crate::rig::Rig;
use std::f64::consts::PI;

#[test]
fn sampler_and_hold() {
    let rig = Rig::actor("Sampler", "period = 1, offset = 0.5", &[("u", "t < 1.5 ? t : 9")]);
    rig.emits("y", 3.0, &[(0.5, 0.5), (1.5, 1.5), (2.5, 9.0)]);
    let rig = Rig::actor("Hold", "initial = 7", &[("u", "times = [1, 3], values = [[1, 2], [3, 4]]")]);
    rig.follows("a.y[1]", |t| [7.0, 2.0, 2.0, 4.0][t as usize]);
    let rig = Rig::actor_with("Hold", "", &[("u", "times = [1], values = ['go']")], "let.z = \"a.y == 'go' ? 1 : 0\"");
    rig.follows("z", |t| f64::from(t >= 1.0));
}

#[test]
fn crossings_and_monitors() {
    let crossings =
        |direction: &str| Rig::actor("LevelCrossing", &format!("direction = '{direction}'"), &[("u", "sin(t)")]);
    crossings("rising").emits_at("y", 10.0, &[2.0 * PI]);
    crossings("falling").emits_at("y", 10.0, &[PI, 3.0 * PI]);
    crossings("both").emits_at("y", 10.0, &[PI, 2.0 * PI, 3.0 * PI]);
    let monitor = Rig::actor("InvariantMonitor", "condition = 'x <= limit'", &[("x", "cos(t)"), ("limit", "0.5")]);
    monitor.emits_at("y", 12.0, &[0.0, 5.0 * PI / 3.0, 11.0 * PI / 3.0]);
    let band = Rig::actor("ThresholdMonitor", "center = 57, width = 0.002", &[("u", "t")]);
    band.emits_at("entered", 100.0, &[56.999]);
    band.emits_at("exited", 100.0, &[57.001]);
}

#[test]
fn counter_and_timer() {
    let inputs = [("u", "times = [0, 1, 1, 3]"), ("down", "times = [2]"), ("reset", "times = [3]")];
    Rig::actor("Counter", "initial = 10, step = 2", &inputs).follows("a.y", |t| [12.0, 16.0, 14.0, 12.0][t as usize]);
    let timer = Rig::actor("Timer", "duration = 2", &[("u", "times = [0, 1, 5, 8, 10]"), ("cancel", "times = [6, 8]")]);
    timer.emits_at("y", 20.0, &[3.0, 10.0, 12.0]);
    timer.follows("a.remaining", |t| if t < 1.0 { 2.0 - t } else { (3.0 - t).max(0.0) });
}

#[test]
fn delays_merges_and_queues_lose_nothing() {
    let arrivals = "times = [0, 1, 1, 2], values = [1, 2, 3, 4]";
    let delayed = Rig::actor("EventDelay", "delay = 2", &[("u", arrivals)]);
    delayed.emits("y", 9.0, &[(2.0, 1.0), (3.0, 2.0), (3.0, 3.0), (4.0, 4.0)]);
    Rig::actor("EventDelay", "delay = 0", &[("u", "times = [1, 1]")]).emits_at("y", 9.0, &[1.0, 1.0]);
    let merged =
        Rig::actor("Merge", "", &[("u1", "times = [1, 2], values = [1, 3]"), ("u2", "times = [1], values = [2]")]);
    merged.emits("y", 9.0, &[(1.0, 1.0), (1.0, 2.0), (2.0, 3.0)]);
    let queue = Rig::actor("Queue", "capacity = 2", &[("u", arrivals), ("pop", "times = [2, 3, 3.5, 5]")]);
    queue.emits("y", 9.0, &[(2.0, 1.0), (3.0, 2.0), (3.5, 4.0)]);
    queue.emits("dropped", 9.0, &[(1.0, 3.0)]);
    queue.follows("a.length", |t| if t < 3.5 { [1.0, 2.0, 2.0, 1.0][t as usize] } else { 0.0 });
}

#[test]
fn an_event_circles_through_a_merge_and_a_delay() {
    let rig = Rig::new(
        "outputs = ['y: event real']
         actors.seed = { type = 'Schedule', times = [0], values = [7] }
         actors.join = { type = 'Merge' }
         actors.wait = { type = 'EventDelay', delay = 0.25 }
         connect = ['seed.y -> join.u1', 'wait.y -> join.u2', 'join.y -> wait.u, y']",
    );
    rig.emits("y", 1.0, &[0.0, 0.25, 0.5, 0.75, 1.0].map(|t| (t, 7.0)));
}
