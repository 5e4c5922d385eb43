//! Owns and calls generated code. This is the only module with `unsafe`.
//!
//! A kernel touches memory only through `Builder::load`, `store` and `constant`, at fixed indices. The builder notes
//! how far each array is reached, and `Kernel::run` checks that against the slices it is given.
#![allow(unsafe_code)]

use std::sync::{LazyLock, Mutex};

use cranelift_codegen::ir::types::F64;
use cranelift_codegen::ir::{AbiParam, InstBuilder, MemFlagsData, SigRef, Signature, Value};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::Module;

/// The most arrays of each direction that a kernel can take.
const ARRAYS: usize = 4;

type Entry = unsafe extern "C" fn(arrays: *const *mut f64, constants: *const f64, f64, f64, f64);

/// `None` where Cranelift cannot generate code for this processor.
static HOST: LazyLock<Option<OwnedTargetIsa>> = LazyLock::new(|| {
    let mut flags = settings::builder();
    // Tapes come deduplicated and floats allow no rewriting, so optimising would only take time.
    let verify = if cfg!(test) { "true" } else { "false" };
    for (name, value) in [
        ("opt_level", "none"),
        ("enable_verifier", verify),
        ("is_pic", "false"),
        ("unwind_info", "false"),
        ("enable_probestack", "true"),
        ("probestack_strategy", "inline"),
    ] {
        flags.set(name, value).ok()?;
    }
    cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()
});

/// One of the arrays given to `Kernel::run`, by position.
#[derive(Clone, Copy, Debug)]
pub(super) enum Array {
    Input(usize),
    Output(usize),
}

pub(super) struct Builder<'a> {
    /// For arithmetic only.
    pub function: FunctionBuilder<'a>,
    pub scalars: [Value; 3],
    arrays: [Value; 2 * ARRAYS],
    extents: [usize; 2 * ARRAYS],
    constants: Vec<f64>,
    constants_base: Value,
    routine: SigRef,
}

impl Builder<'_> {
    fn address(&mut self, array: Array, index: usize) -> (Value, i32) {
        let (Array::Input(position) | Array::Output(position)) = array;
        assert!(position < ARRAYS);
        let slot = if matches!(array, Array::Output(_)) { ARRAYS + position } else { position };
        self.extents[slot] = self.extents[slot].max(index + 1);
        (self.arrays[slot], offset(index))
    }

    pub fn load(&mut self, array: Array, index: usize) -> Value {
        let (base, offset) = self.address(array, index);
        self.function.ins().load(F64, MemFlagsData::trusted(), base, offset)
    }

    pub fn store(&mut self, array: Array, index: usize, value: Value) {
        assert!(matches!(array, Array::Output(_)) && self.function.func.dfg.value_type(value) == F64);
        let (base, offset) = self.address(array, index);
        self.function.ins().store(MemFlagsData::trusted(), value, base, offset);
    }

    /// Loaded from a table, which is cheaper than the immediate that Cranelift would move through an integer register.
    pub fn constant(&mut self, value: f64) -> Value {
        let known = self.constants.iter().position(|known| known.to_bits() == value.to_bits());
        let index = known.unwrap_or_else(|| {
            self.constants.push(value);
            self.constants.len() - 1
        });
        self.function.ins().load(F64, MemFlagsData::trusted(), self.constants_base, offset(index))
    }

    pub fn call(&mut self, routine: extern "C" fn(f64, f64) -> f64, a: Value, b: Value) -> Value {
        let pointer = self.function.func.dfg.value_type(self.constants_base);
        let address = self.function.ins().iconst(pointer, routine as usize as i64);
        let call = self.function.ins().call_indirect(self.routine, address, &[a, b]);
        self.function.inst_results(call)[0]
    }
}

fn offset(index: usize) -> i32 {
    i32::try_from(index * size_of::<f64>()).expect("an array of less than 2 GB")
}

/// A straight-line function of arrays and three scalars.
pub(super) struct Kernel {
    entry: Entry,
    extents: [usize; 2 * ARRAYS],
    constants: Vec<f64>,
    _memory: Memory,
}

/// Holds the code. It is touched only when dropped, and the mutex only makes it `Sync`.
struct Memory {
    module: Mutex<Option<Box<JITModule>>>,
}

impl Drop for Memory {
    fn drop(&mut self) {
        if let Some(module) = self.module.get_mut().ok().and_then(Option::take) {
            // SAFETY: the only pointer into the module is the `entry` of the kernel that is being dropped.
            unsafe { module.free_memory() }
        }
    }
}

impl Kernel {
    /// `None` if this host cannot run generated code.
    pub fn build(body: impl FnOnce(&mut Builder)) -> Option<Self> {
        let host = HOST.clone()?;
        let module = JITModule::new(JITBuilder::with_isa(host.clone(), cranelift_module::default_libcall_names()));
        let mut memory = Memory { module: Mutex::new(Some(Box::new(module))) };
        let module = memory.module.get_mut().ok()?.as_mut()?;
        let mut context = module.make_context();
        let pointer = host.pointer_type();
        context.func.signature.params = [pointer, pointer, F64, F64, F64].map(AbiParam::new).to_vec();

        let mut scratch = FunctionBuilderContext::new();
        let mut function = FunctionBuilder::new(&mut context.func, &mut scratch);
        let block = function.create_block();
        function.append_block_params_for_function_params(block);
        function.switch_to_block(block);
        function.seal_block(block);
        let &[table, constants_base, a, b, c] = function.block_params(block) else { return None };
        let arrays = std::array::from_fn(|slot| {
            function.ins().load(pointer, MemFlagsData::trusted(), table, (slot * size_of::<usize>()) as i32)
        });
        let params = vec![AbiParam::new(F64); 2];
        let returns = vec![AbiParam::new(F64)];
        let routine = function.import_signature(Signature { params, returns, call_conv: host.default_call_conv() });
        let (extents, constants) = Default::default();
        let mut builder = Builder { function, scalars: [a, b, c], arrays, extents, constants, constants_base, routine };
        body(&mut builder);
        let Builder { mut function, extents, constants, .. } = builder;
        function.ins().return_(&[]);
        function.finalize(host.frontend_config());

        let id = module.declare_anonymous_function(&context.func.signature).ok()?;
        if let Some(error) =
            module.define_function(id, &mut context).err().or_else(|| module.finalize_definitions().err())
        {
            tracing::debug!(%error, "no machine code; interpreting");
            return None;
        }
        // SAFETY: the function was declared above with the parameters of `Entry` and the host's C convention.
        let entry = unsafe { std::mem::transmute::<*const u8, Entry>(module.get_finalized_function(id)) };
        Some(Self { entry, extents, constants, _memory: memory })
    }

    #[inline(always)]
    pub fn run(&self, inputs: [&[f64]; ARRAYS], outputs: [&mut [f64]; ARRAYS], [a, b, c]: [f64; 3]) {
        let mut arrays = [std::ptr::null_mut(); 2 * ARRAYS];
        let mut fits = true;
        for (slot, input) in inputs.into_iter().enumerate() {
            fits &= input.len() >= self.extents[slot];
            arrays[slot] = input.as_ptr().cast_mut();
        }
        for (slot, output) in outputs.into_iter().enumerate() {
            fits &= output.len() >= self.extents[ARRAYS + slot];
            arrays[ARRAYS + slot] = output.as_mut_ptr();
        }
        assert!(fits, "an array is shorter than the kernel needs");
        // SAFETY: the code lives as long as `self`, stays within `extents` and `constants`, and writes only to
        // outputs, which are borrowed exclusively.
        unsafe { (self.entry)(arrays.as_ptr(), self.constants.as_ptr(), a, b, c) }
    }
}

impl std::fmt::Debug for Kernel {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Kernel").field("extents", &self.extents).finish_non_exhaustive()
    }
}
