//! The inner loop: approximate feedback linearisation.

use super::airframe::Airframe;
use epicycle::prelude::*;

/// Makes the airframe look like two chains of five integrators, one for each axis.
///
/// It pretends that the thrust acts along the shaft, differentiates the acceleration three times, and solves for the
/// third derivative of the thrust and the rate of the tilt.
pub struct Linearizer {
    /// The airframe that it was designed for.
    pub believed: Airframe,
}

pub struct LinearizerPorts {
    /// The pitch, and its first two derivatives.
    pub pitch: In,
    pub w: In,
    pub dw: In,
    pub thrust: Out,
    pub tilt: Out,
    pub x: Chain,
    pub z: Chain,
}

/// The upper end of one chain of integrators.
pub struct Chain {
    /// The fifth derivative that the position should have.
    pub command: In,
    /// Estimates of the two derivatives that no sensor measures.
    pub third: Out,
    pub fourth: Out,
}

impl Component for Linearizer {
    type Ports = LinearizerPorts;

    fn define(&self, body: &mut Body) -> LinearizerPorts {
        let [ux, uz, pitch, w, dw] = ["ux", "uz", "pitch", "w", "dw"].map(|name| body.input(name));
        let [m, g, inertia, height, stiffness] = self.believed.declare(body);

        // t1 and t2 are the thrust's first two derivatives. At the start the rotor just carries the weight.
        let thrust = body.state("thrust", m * g);
        let [t1, t2, tilt] = ["T1", "T2", "tilt"].map(|name| body.state(name, 0.0));

        // The shaft points along (s, -c), and (c, s) lies across it.
        let s = body.signal("s", sin(pitch));
        let c = body.signal("c", cos(pitch));

        // The third and fourth derivatives of the position.
        let x3 = body.output("x3", (w * thrust * c + t1 * s) / m);
        let z3 = body.output("z3", (w * thrust * s - t1 * c) / m);
        let across = 2.0 * w * t1 + thrust * dw;
        let along = t2 - w.pow(2) * thrust;
        let x4 = body.output("x4", (&across * c + &along * s) / m);
        let z4 = body.output("z4", (across * s - along * c) / m);

        // Left alone, m times the fifth derivative would be p across the shaft and -q along it. (ex, ez) is missing.
        let twist = t1 * height * thrust * sin(tilt) / inertia;
        let p = body.signal("P", 3.0 * t2 * w + 3.0 * t1 * dw - w.pow(3) * thrust + twist);
        let q = body.signal("Q", 3.0 * w.pow(2) * t1 + 3.0 * w * thrust * dw);
        let ex = body.signal("ex", ux - (p * c - q * s) / m);
        let ez = body.signal("ez", uz - (p * s + q * c) / m);

        // The thrust supplies the part along the shaft, and the tilt the part across it.
        body.der(thrust, t1);
        body.der(t1, t2);
        body.der(t2, m * (s * ex - c * ez));
        body.der(tilt, m * inertia * (c * ex + s * ez) / (thrust * (stiffness + height * thrust * cos(tilt))));

        LinearizerPorts {
            pitch: pitch.port(),
            w: w.port(),
            dw: dw.port(),
            thrust: body.output("thrust", thrust),
            tilt: body.output("tilt", tilt),
            x: Chain { command: ux.port(), third: x3, fourth: x4 },
            z: Chain { command: uz.port(), third: z3, fourth: z4 },
        }
    }
}
