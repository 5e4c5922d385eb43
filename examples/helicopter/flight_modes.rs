//! Level 2: the machine of flight modes.

use super::regulator::Hold;
use epicycle::prelude::*;

/// Hovers at the height `low` until `go`, gathers speed, climbs, and cruises at the height `high`.
pub struct FlightModes {
    pub cruise_speed: f64,
    pub low: f64,
    pub high: f64,
}

pub struct FlightModesPorts {
    pub go: In<Event>,
    pub x: AxisPorts,
    pub z: AxisPorts,
}

pub struct AxisPorts {
    /// The position and its first four derivatives.
    pub chain: [In; 5],
    /// The fifth derivative that it should have.
    pub command: Out,
}

impl Component for FlightModes {
    type Ports = FlightModesPorts;

    fn define(&self, body: &mut Body) -> FlightModesPorts {
        let go = body.event_input("go");
        let x = Axis::declare(body, "x", ["px", "vx", "ax", "x3", "x4"], "ux");
        let z = Axis::declare(body, "z", ["pz", "vz", "az", "z3", "z4"], "uz");
        let cruise_speed = body.param("cruise_speed", self.cruise_speed);
        let low = body.param("low", self.low);
        let high = body.param("high", self.high);

        body.mode("Hover", |mode| {
            x.hold(mode, Hold::Position, 0.0);
            z.hold(mode, Hold::Position, low);
        });
        body.mode("Accelerate", |mode| {
            x.hold(mode, Hold::Acceleration, 0.392); // 0.04 g
            z.hold(mode, Hold::Position, low);
        });
        body.mode("Cruise", |mode| {
            x.hold(mode, Hold::Velocity, cruise_speed);
            z.hold(mode, Hold::Position, low);
        });
        body.mode("Climb", |mode| {
            x.hold(mode, Hold::Velocity, 4.7); // 5 m/s, at 20 degrees
            z.hold(mode, Hold::Velocity, -1.7);
        });
        body.mode("CruiseHigh", |mode| {
            x.hold(mode, Hold::Velocity, cruise_speed);
            z.hold(mode, Hold::Position, high);
        });

        let [_, vx, ..] = x.chain;
        let [pz, vz, ..] = z.chain;
        let speed = body.signal("speed", hypot(vx, vz));
        let path_angle = body.signal("path_angle", atan2(vz, vx));
        let is_at = |level: Var| abs(pz - level).lt(0.05);
        let is_steady = abs(speed - cruise_speed).lt(0.1) & abs(path_angle).lt(0.01);

        // The flight is already steady on entry to Cruise, which so lasts no time: two switches, a microstep apart.
        body.transition(Transition::between("Hover", "Accelerate").on(go));
        body.transition(Transition::between("Accelerate", "Cruise").guard(speed.gt(cruise_speed) & is_at(low)));
        body.transition(Transition::between("Cruise", "Climb").guard(is_steady));
        body.transition(Transition::between("Climb", "CruiseHigh").guard(is_at(high)));

        FlightModesPorts { go: go.port(), x: x.ports(), z: z.ports() }
    }
}

/// The ports of one axis, seen from inside.
struct Axis {
    name: &'static str,
    chain: [Input; 5],
    command: Output,
}

impl Axis {
    fn declare(body: &mut Body, name: &'static str, chain: [&str; 5], command: &str) -> Axis {
        Axis { name, chain: chain.map(|link| body.input(link)), command: body.signal_output(command) }
    }

    /// Puts a regulator in charge of this axis while `mode` is active.
    fn hold(&self, mode: &mut Body, what: Hold, target: impl Into<Expr>) {
        let regulator = mode.add(self.name, what.with("target", target));
        let links = &self.chain[self.chain.len() - regulator.feedback.len()..];
        for (&link, input) in links.iter().zip(regulator.feedback) {
            mode.connect(link, input);
        }
        mode.connect(regulator.command, self.command);
    }

    fn ports(&self) -> AxisPorts {
        AxisPorts { chain: self.chain.map(|link| link.port()), command: self.command.port() }
    }
}
