//! One type for each kind of index.
//!
//! A plain index counts within the `Items` at hand: the whole model's while it is elaborated, and a template's from then
//! on. An index into the whole model that is used beside a template's is a [`Global`]. A `Layout` turns one into the other.

use epicycle_codegen::op::Reg;
use index_vec::{Idx, define_index_type};
use serde::{Deserialize, Serialize};
use std::ops::{Index, IndexMut};

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        define_index_type! {
            $(#[$doc])*
            pub struct $name = u32;
            // The limits on a model's size keep every count far below this type's.
            DISABLE_MAX_INDEX_CHECK = true;
            DEFAULT = $name::from_raw_unchecked(0);
        }
    )*};
}

ids! {
    /// Modes are numbered in preorder, so those inside a mode follow it directly.
    ModeId,
    /// Machines are numbered outermost first.
    MachineId,
    /// Transitions are numbered by machine, and then by priority.
    TransitionId,
    /// An actor that is native code.
    NativeId,
    /// A stored number: a parameter, a state, or a piece of bookkeeping. The slots are a program's first registers.
    Slot,
    /// A surface of one program.
    SurfaceId,
    /// A set of equations and machines that share a solver.
    SubsystemId,
    /// What like subsystems share.
    TemplateId,
}

/// An index into the whole model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Global<I>(pub(crate) I);

impl<I: Idx> Idx for Global<I> {
    #[inline]
    fn from_usize(index: usize) -> Self {
        Global(I::from_usize(index))
    }

    #[inline]
    fn index(self) -> usize {
        self.0.index()
    }
}

impl<I: Idx> Global<I> {
    /// This index and those after it, without end.
    pub fn onward(self) -> impl Iterator<Item = Global<I>> + Clone {
        (self.index()..).map(Global::from_usize)
    }
}

/// The indices from `first` to `last`, both included.
#[inline]
pub fn span<I: Idx>(first: I, last: I) -> impl DoubleEndedIterator<Item = I> {
    (first.index()..last.index() + 1).map(I::from_usize)
}

impl From<Slot> for Reg {
    #[inline]
    fn from(slot: Slot) -> Reg {
        slot.raw()
    }
}

/// Lets a slot index a register file.
macro_rules! register_files {
    ($($file:ty),*) => {$(
        impl Index<Slot> for $file {
            type Output = f64;

            #[inline(always)]
            fn index(&self, slot: Slot) -> &f64 {
                &self[slot.index()]
            }
        }

        impl IndexMut<Slot> for $file {
            #[inline(always)]
            fn index_mut(&mut self, slot: Slot) -> &mut f64 {
                &mut self[slot.index()]
            }
        }
    )*};
}

register_files!([f64], Vec<f64>);
