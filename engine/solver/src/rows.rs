//! Loops over rows of one length that are stored end to end. Vector width never changes a result.

/// Runs `work` with the widest vector instructions that this processor has, unless `length` is too short for that to
/// pay. Only code that is inlined into `work` gains, so mark it `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<R>(length: usize, work: impl FnOnce() -> R) -> R {
    if length < 8 { work() } else { widest(work) }
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn widest<R, Work: FnOnce() -> R>(work: Work) -> R {
    work()
}

#[inline(always)]
pub fn row(rows: &[f64], length: usize, index: usize) -> &[f64] {
    &rows[index * length..][..length]
}

#[inline(always)]
pub fn row_mut(rows: &mut [f64], length: usize, index: usize) -> &mut [f64] {
    &mut rows[index * length..][..length]
}

/// The first `length` elements of a buffer that only ever grows.
#[inline(always)]
pub fn at_least(buffer: &mut Vec<f64>, length: usize) -> &mut [f64] {
    if buffer.len() < length {
        buffer.resize(length, 0.0);
    }
    &mut buffer[..length]
}

/// A weighted sum of rows, added from left to right: the product in `lead`, then `(scale * weight) * rows[index]` for
/// each of `terms`, then `base`.
#[derive(Clone, Copy)]
pub(super) struct Sum<'a> {
    pub lead: Option<(f64, &'a [f64])>,
    pub scale: f64,
    pub terms: &'a [(usize, f64)],
    pub rows: &'a [f64],
    pub base: Option<&'a [f64]>,
}

impl<'a> Sum<'a> {
    pub fn of(scale: f64, terms: &'a [(usize, f64)], rows: &'a [f64]) -> Self {
        Self { lead: None, scale, terms, rows, base: None }
    }

    pub fn store(&self, out: &mut [f64]) {
        vectorised(
            out.len(),
            #[inline(always)]
            || {
                let done = self.blocks::<32>(out, 0);
                let done = self.blocks::<4>(out, done);
                self.blocks::<1>(out, done);
            },
        );
    }

    /// Sums `WIDTH` columns at a time, so that the partial sums stay in registers.
    #[inline(always)]
    fn blocks<const WIDTH: usize>(&self, out: &mut [f64], mut at: usize) -> usize {
        let length = out.len();
        while at + WIDTH <= length {
            let (weight, first, terms) = match (self.lead, self.terms) {
                (Some((weight, row)), terms) => (weight, row, terms),
                (None, [(index, weight), rest @ ..]) => (self.scale * weight, &self.rows[index * length..], rest),
                (None, []) => unreachable!("a sum has a term"),
            };
            let first = &first[at..][..WIDTH];
            let mut sum = [0.0; WIDTH];
            for lane in 0..WIDTH {
                sum[lane] = weight * first[lane];
            }
            for &(index, weight) in terms {
                let weight = self.scale * weight;
                let row = &self.rows[index * length + at..][..WIDTH];
                for lane in 0..WIDTH {
                    sum[lane] += weight * row[lane];
                }
            }
            if let Some(base) = self.base {
                let base = &base[at..][..WIDTH];
                for lane in 0..WIDTH {
                    sum[lane] += base[lane];
                }
            }
            out[at..][..WIDTH].copy_from_slice(&sum);
            at += WIDTH;
        }
        at
    }
}
