//! The plant.

use epicycle::prelude::*;

/// A rigid body in the vertical plane. The main rotor pulls with `thrust`, at the angle `tilt` to its shaft.
#[derive(Clone, Copy)]
pub struct Airframe {
    pub mass: f64,
    pub gravity: f64,
    /// The moment of inertia in pitch.
    pub inertia: f64,
    /// The height of the rotor above the centre of mass.
    pub rotor_height: f64,
    pub hub_stiffness: f64,
}

impl Airframe {
    /// The model helicopter of Ptolemy II's demo.
    pub const MODEL: Airframe =
        Airframe { mass: 4.9, gravity: 9.8, inertia: 0.271256, rotor_height: 0.2943, hub_stiffness: 25.23 };

    /// Declares the constants as parameters, which a run can change without building the model again.
    pub fn declare(&self, body: &mut Body) -> [Var; 5] {
        [
            body.param("m", self.mass),
            body.param("g", self.gravity),
            body.param("Iy", self.inertia),
            body.param("hM", self.rotor_height),
            body.param("MM", self.hub_stiffness),
        ]
    }
}

pub struct AirframePorts {
    pub thrust: In,
    pub tilt: In,
    pub x: Motion,
    pub z: Motion,
    pub pitch: Out,
    pub pitch_rate: Out,
    pub pitch_accel: Out,
}

/// The outputs of one degree of freedom.
#[derive(Clone, Copy)]
pub struct Motion {
    pub position: Out,
    pub velocity: Out,
    pub acceleration: Out,
}

impl Component for Airframe {
    type Ports = AirframePorts;

    fn define(&self, body: &mut Body) -> AirframePorts {
        let thrust = body.input("thrust");
        let tilt = body.input("tilt");
        let [m, g, inertia, height, stiffness] = self.declare(body);

        let torque = stiffness * tilt + height * thrust * sin(tilt);
        let turn = integrate_twice(body, ["pitch", "pitch_rate", "pitch_accel"], 0.0, torque / inertia);
        let lean = turn.state - tilt;
        let x = integrate_twice(body, ["px", "vx", "ax"], 0.0, thrust * sin(&lean) / m);
        let z = integrate_twice(body, ["pz", "vz", "az"], -1.5, g - thrust * cos(&lean) / m);

        AirframePorts {
            thrust: thrust.port(),
            tilt: tilt.port(),
            x: x.ports,
            z: z.ports,
            pitch: turn.ports.position,
            pitch_rate: turn.ports.velocity,
            pitch_accel: turn.ports.acceleration,
        }
    }
}

/// A coordinate as the airframe's own equations read it, and as the diagram around it does.
struct Coordinate {
    state: Var,
    ports: Motion,
}

/// Adds a coordinate that starts at rest, with an output for it and for each of its first two derivatives.
fn integrate_twice(body: &mut Body, [p, v, a]: [&str; 3], start: f64, acceleration: Expr) -> Coordinate {
    let position = body.state(p, start);
    let velocity = body.state(v, 0.0);
    let acceleration = body.signal(a, acceleration);
    body.der(position, velocity);
    body.der(velocity, acceleration);
    let ports = Motion {
        position: body.output(p, position),
        velocity: body.output(v, velocity),
        acceleration: body.output(a, acceleration),
    };
    Coordinate { state: position, ports }
}
