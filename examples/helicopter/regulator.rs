//! Level 3: the regulators that the flight modes are made of.

use epicycle::prelude::*;

/// State feedback on a chain of five integrators, which holds one link of the chain at the parameter `target`.
///
/// The gains place the poles at the roots of (s² + 2.8 s + 4) (s + 5)ⁿ, for n = 3, 2 and 1.
#[derive(Clone, Copy)]
pub enum Hold {
    Position,
    Velocity,
    Acceleration,
}

pub struct HoldPorts {
    /// The quantity that is held, and each of its derivatives up to the position's fourth.
    pub feedback: Vec<In>,
    /// The position's fifth derivative.
    pub command: Out,
}

impl Hold {
    fn gains(self) -> &'static [(&'static str, f64)] {
        match self {
            Hold::Position => &[("p", 500.0), ("v", 650.0), ("a", 395.0), ("p3", 121.0), ("p4", 17.8)],
            Hold::Velocity => &[("v", 100.0), ("a", 110.0), ("p3", 57.0), ("p4", 12.8)],
            Hold::Acceleration => &[("a", 20.0), ("p3", 18.0), ("p4", 7.8)],
        }
    }
}

impl Component for Hold {
    type Ports = HoldPorts;

    fn define(&self, body: &mut Body) -> HoldPorts {
        let target = body.param("target", 0.0);
        let terms: Vec<(Input, f64)> = self.gains().iter().map(|&(name, gain)| (body.input(name), gain)).collect();
        let (held, gain) = terms[0];
        let sum = terms[1..].iter().fold(gain * (held - target), |sum, &(input, gain)| sum + gain * input);
        HoldPorts { feedback: terms.iter().map(|(input, _)| input.port()).collect(), command: body.output("u", -sum) }
    }

    fn type_name(&self) -> &str {
        match self {
            Hold::Position => "HoldPosition",
            Hold::Velocity => "HoldVelocity",
            Hold::Acceleration => "HoldAcceleration",
        }
    }
}
