//! The transport delay, which records its input and plays it back.

mod piece;

use crate::arguments::scalars;
use crate::queues::{list, unlist};
use epicycle_kernel::{
    Actor, ActorError, Agenda, Inputs, Name, NativeOutput, Outputs, Shape, Token, Trajectory, actor,
};
use piece::Piece;
use std::collections::VecDeque;

/// The error allowed in the record, relative to the size of the signal.
const TOLERANCE: f64 = 1e-11;

/// The most pieces into which one step is cut.
const MAX_PIECES: usize = 100_000;

/// A step may play back so many pieces, so that the solver cannot stride over a short feature.
const PIECES_PER_STEP: usize = 4;

/// How many pieces are searched for those that limit a step.
const LOOK_AHEAD: usize = 256;

actor! {
    /// A transport delay.
    ///
    /// `y = u(elapsed - delay)`, and `initial` until the delay has passed
    ///
    /// The input is recorded to about 1e-11 of its size, and no step is longer than the delay. A jump of the input or
    /// of its first three derivatives comes out as a breakpoint. A condition on `y` is followed to the
    /// solver's tolerance.
    pub Delay(
        /// The delay.
        delay: Number,
    ) {
        /// The input before the start. Give a vector to delay a vector.
        initial: Number = "0",
    }
    ports {
        /// The input.
        u: In = "real[]",
        /// The delayed input.
        y: Out = "real[]",
    }
    define(body, arguments) {
        scalars(arguments, &["delay"])?;
        body.require("0 <= delay < inf", "give a delay of 0 or more");
        let shape = arguments.shape("initial");
        if let Some(Shape::Matrix(..)) = shape {
            return Err(arguments.error("initial", "a matrix cannot be delayed").with_help("delay each of its rows"));
        }
        body.inputs["u"].shape = shape;
        body.outputs["y"].shape = shape;
        match arguments.numbers("delay").map_or(0.0, |delay| delay[0]) {
            0.0 => body.signal("y", u),
            delay => {
                body.native(Recorder::new(delay, shape != Some(Shape::Scalar)));
                body.computed(y, NativeOutput::without_feedthrough())
            }
        };
    }
}

/// Times here are those of the input, on the clock of the enclosing mode.
#[derive(Clone)]
struct Recorder {
    delay: f64,
    is_vector: bool,
    input: Name,
    output: Name,
    /// The record, in runs that have no break inside. The first run is the one being played.
    runs: VecDeque<VecDeque<Piece>>,
    /// The largest size that each element has had.
    peaks: Vec<f64>,
    /// The time that playback has reached.
    played: f64,
    after_instant: bool,
    /// How many of the last runs have no breakpoint yet.
    unannounced: usize,
    overwhelmed: bool,
}

fn elements(token: Option<&Token>) -> Vec<f64> {
    match token {
        Some(Token::Vector(vector)) => vector.as_slice().to_vec(),
        other => vec![other.and_then(Token::as_real).unwrap_or(f64::NAN)],
    }
}

impl Recorder {
    fn new(delay: f64, is_vector: bool) -> Recorder {
        let input = Name::new("u");
        let output = Name::new("y");
        let runs = VecDeque::new();
        let peaks = Vec::new();
        Recorder {
            delay,
            is_vector,
            input,
            output,
            runs,
            peaks,
            played: 0.0,
            after_instant: true,
            unannounced: 0,
            overwhelmed: false,
        }
    }

    /// The run to play. The next one takes over at its breakpoint, after the left limit.
    fn playing(&self, inputs: &Inputs) -> usize {
        let is_due = |run: &&VecDeque<Piece>| run[0].start + self.delay <= inputs.elapsed * (1.0 + 16.0 * f64::EPSILON);
        match inputs.time.n {
            0 => 0,
            _ => self
                .runs
                .iter()
                .skip(1)
                .take_while(is_due)
                .count()
                .max(usize::from(inputs.is_due))
                .min(self.runs.len() - 1),
        }
    }

    fn is_accurate(&mut self, piece: &Piece, depth: usize) -> bool {
        piece.sizes_and_errors().zip(&mut self.peaks).all(|((size, error), peak)| {
            *peak = peak.max(size);
            // The time itself is rounded, which no further halving can get below.
            let jitter = 4.0 * f64::EPSILON * piece.end.abs() / (piece.end - piece.start);
            let is_noise = depth >= 4 && error < 1e-15;
            error.is_nan() || is_noise || depth >= 48 || error <= (TOLERANCE + jitter) * size.max(1e-3 * *peak)
        })
    }

    fn record(&mut self, mut piece: Piece) {
        let last = self.runs.back().and_then(VecDeque::back);
        piece.begins_with_break =
            std::mem::take(&mut self.after_instant) && last.is_some_and(|last| piece.breaks_from(last));
        self.unannounced += usize::from(piece.begins_with_break);
        self.append(piece);
    }

    fn append(&mut self, piece: Piece) {
        match self.runs.back_mut().filter(|_| !piece.begins_with_break) {
            Some(run) => run.push_back(piece),
            None => self.runs.push_back([piece].into()),
        }
    }
}

impl Actor for Recorder {
    fn initialize(&mut self, inputs: &Inputs, _: &mut Agenda) -> Result<(), ActorError> {
        let initial = elements(inputs.get("initial"));
        self.played = inputs.elapsed - self.delay;
        self.append(Piece::constant(self.played, inputs.elapsed, &initial));
        self.peaks = vec![0.0; initial.len()];
        Ok(())
    }

    fn fire(&self, inputs: &Inputs, outputs: &mut Outputs) -> Result<(), ActorError> {
        let run = &self.runs[self.playing(inputs)];
        let time = inputs.elapsed - self.delay;
        let mut values = run[run.partition_point(|piece| piece.end < time).min(run.len() - 1)].at(time);
        match self.is_vector {
            true => outputs.send(self.output, values.collect::<Vec<_>>()),
            false => outputs.send(self.output, values.next().unwrap_or(f64::NAN)),
        }
        Ok(())
    }

    fn postfire(&mut self, inputs: &Inputs, agenda: &mut Agenda) -> Result<(), ActorError> {
        if self.overwhelmed {
            return Err("its input varies too fast to be recorded: set a smaller `max_step`".into());
        }
        for run in self.runs.iter().rev().take(std::mem::take(&mut self.unannounced)) {
            agenda.fire_at_elapsed((run[0].start + self.delay).max(inputs.elapsed));
        }
        self.after_instant |= inputs.time.n > 0;
        self.runs.drain(..self.playing(inputs));
        self.played = inputs.elapsed - self.delay;
        let run = &mut self.runs[0];
        run.drain(..run.partition_point(|piece| piece.end < self.played).min(run.len() - 1));
        Ok(())
    }

    fn max_step(&self) -> f64 {
        // Noise is cut into many pieces. Steps that followed those would shrink with every delay.
        let ahead = self.runs.iter().take(1).flatten().take(LOOK_AHEAD).filter(|piece| piece.varies());
        let ahead = ahead.take(PIECES_PER_STEP + 1).enumerate();
        let limits = ahead.map(|(index, piece)| match piece.is_lively() {
            // A short piece far into a run must not ask for a step that time cannot resolve.
            true => {
                (piece.start - self.played).max(0.0) + ((piece.end - piece.start) / 4.0).max(1e-12 * piece.end.abs())
            }
            false if index == PIECES_PER_STEP => piece.end - self.played,
            false => f64::INFINITY,
        });
        limits.fold(self.delay, f64::min)
    }

    fn follow(&mut self, stretch: &mut dyn Trajectory) {
        let start = stretch.at(0.0).elapsed;
        let length = stretch.duration();
        let mut pending = if start + length > start { vec![(0.0, 1.0, 0)] } else { Vec::new() };
        let mut pieces = 0;
        while let Some((from, to, depth)) = pending.pop() {
            let signal = |fraction: f64| elements(stretch.at(from + (to - from) * fraction).get(self.input));
            let piece = Piece::fit(start + from * length, start + to * length, signal);
            if self.is_accurate(&piece, depth) || self.overwhelmed {
                self.record(piece);
                pieces += 1;
                self.overwhelmed |= pieces > MAX_PIECES;
            } else {
                let middle = f64::midpoint(from, to);
                pending.extend([(middle, to, depth + 1), (from, middle, depth + 1)]);
            }
        }
    }

    fn save(&self) -> Option<Token> {
        Some(Token::record([
            ("pieces", list(self.runs.iter().flatten().map(Piece::save))),
            ("peaks", self.peaks.clone().into()),
            ("played", self.played.into()),
            ("after_instant", self.after_instant.into()),
        ]))
    }

    fn restore(&mut self, saved: &Token) -> Result<(), ActorError> {
        let mut restore = || {
            self.runs.clear();
            for piece in unlist(saved.field("pieces")?)? {
                self.append(Piece::restore(piece)?);
            }
            self.peaks = elements(saved.field("peaks"));
            self.played = saved.field("played")?.as_real()?;
            self.after_instant = saved.field("after_instant")?.as_bool()?;
            Some(())
        };
        restore().ok_or_else(|| "the saved record of its input is damaged".into())
    }
}
