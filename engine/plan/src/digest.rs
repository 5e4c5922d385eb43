//! A 128-bit hash that is the same on every platform and in every release, since files hold its results. It tells
//! accidents apart, and is no defence against forgery.

use epicycle_codegen::op::mix;
use epicycle_kernel::Token;

/// How many of a number's last bits are put down to rounding, which leaves about 13 digits.
const NOISY_BITS: u32 = 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Digest {
    high: u64,
    low: u64,
}

impl Digest {
    #[must_use]
    pub fn word(self, word: impl Into<u64>) -> Digest {
        let first = mix((self.high ^ word.into()).wrapping_add(0x9e37_79b9_7f4a_7c15));
        Digest {
            high: first.wrapping_add(self.low),
            low: first.rotate_left(23) ^ self.low.wrapping_mul(0xd134_2543_de82_ef95),
        }
    }

    #[must_use]
    pub fn count(self, count: usize) -> Digest {
        self.word(count as u64)
    }

    #[must_use]
    pub fn number(self, number: f64) -> Digest {
        self.word(if number.is_nan() { u64::MAX } else { number.to_bits() })
    }

    /// Adds a number, up to rounding. Whole numbers count exactly.
    #[must_use]
    pub fn rounded(self, value: f64) -> Digest {
        if value.fract() == 0.0 || !value.is_finite() {
            return self.number(value + 0.0);
        }
        self.word((value.to_bits() + (1 << (NOISY_BITS - 1))) >> NOISY_BITS << NOISY_BITS)
    }

    #[must_use]
    pub fn numbers(self, numbers: &[f64]) -> Digest {
        numbers.iter().fold(self.count(numbers.len()), |digest, &number| digest.number(number))
    }

    #[must_use]
    pub fn bytes(self, bytes: &[u8]) -> Digest {
        let word = |chunk: &[u8]| chunk.iter().fold(0u64, |word, &byte| word << 8 | u64::from(byte));
        bytes.chunks(8).fold(self.count(bytes.len()), |digest, chunk| digest.word(word(chunk)))
    }

    #[must_use]
    pub fn text(self, text: &str) -> Digest {
        self.bytes(text.as_bytes())
    }

    #[must_use]
    pub fn token(self, token: &Token) -> Digest {
        match token {
            Token::Bool(value) => self.count(1).word(*value),
            Token::Int(value) => self.count(2).word(*value as u64),
            Token::Real(value) => self.count(3).number(*value),
            Token::Text(text) => self.count(4).text(text),
            Token::Vector(vector) => self.count(5).numbers(vector.as_slice()),
            Token::Matrix(matrix) => self.count(6).count(matrix.nrows()).numbers(matrix.as_slice()),
            Token::Record(fields) => fields
                .iter()
                .fold(self.count(7).count(fields.len()), |digest, (name, value)| digest.text(name).token(value)),
            _ => self.count(0),
        }
    }

    #[must_use]
    pub fn then(self, other: Digest) -> Digest {
        self.word(other.high).word(other.low)
    }

    #[must_use]
    pub fn in_order(self, items: impl IntoIterator<Item = Digest>) -> Digest {
        items.into_iter().fold(self, Digest::then).count(0)
    }

    #[must_use]
    pub fn in_any_order(self, items: impl IntoIterator<Item = Digest>) -> Digest {
        let add = |sum: Digest, item: Digest| Digest {
            high: sum.high.wrapping_add(mix(item.high)),
            low: sum.low.wrapping_add(mix(item.low)),
        };
        self.then(items.into_iter().fold(Digest::default(), add))
    }

    pub fn hex(self) -> String {
        format!("{:016x}{:016x}", self.high, self.low)
    }
}
