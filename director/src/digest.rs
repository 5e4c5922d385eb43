//! A 128-bit hash that is the same on every platform and in every release, since files hold its results. It tells
//! accidents apart, and is no defence against forgery.

use epicycle_codegen::op::mix;
use epicycle_kernel::Token;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Digest(u64, u64);

impl Digest {
    #[must_use]
    pub fn word(self, word: impl Into<u64>) -> Digest {
        let first = mix((self.0 ^ word.into()).wrapping_add(0x9e37_79b9_7f4a_7c15));
        Digest(first.wrapping_add(self.1), first.rotate_left(23) ^ self.1.wrapping_mul(0xd134_2543_de82_ef95))
    }

    #[must_use]
    pub fn count(self, count: usize) -> Digest {
        self.word(count as u64)
    }

    #[must_use]
    pub fn number(self, number: f64) -> Digest {
        self.word(if number.is_nan() { u64::MAX } else { number.to_bits() })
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
        self.word(other.0).word(other.1)
    }

    #[must_use]
    pub fn in_order(self, items: impl IntoIterator<Item = Digest>) -> Digest {
        items.into_iter().fold(self, Digest::then).count(0)
    }

    #[must_use]
    pub fn in_any_order(self, items: impl IntoIterator<Item = Digest>) -> Digest {
        let add = |sum: Digest, item: Digest| Digest(sum.0.wrapping_add(mix(item.0)), sum.1.wrapping_add(mix(item.1)));
        self.then(items.into_iter().fold(Digest::default(), add))
    }

    pub fn hex(self) -> String {
        format!("{:016x}{:016x}", self.0, self.1)
    }
}
