//! Owns and calls generated code. This is the only module with `unsafe`.
//!
//! A kernel touches memory only through `Builder::load`, `store` and `constant`, at fixed indices. The builder notes
//! how far each array is reached, and `Kernel::run` checks that against the slices it is given.
#![allow(unsafe_code)]

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, LazyLock, Mutex};

use cranelift_codegen::ir::types::{F64, I32};
use cranelift_codegen::ir::{AbiParam, Inst, InstBuilder, MemFlagsData, Signature, Value};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::Module;

use crate::equations::Host;

/// The most arrays of each direction that a kernel can take.
const ARRAYS: usize = 4;

/// The output that a host is shown.
const EXCHANGE: usize = 2;

/// The table has the address of each array, and then that of a `Hosting` if the kernel calls its host.
type Entry = unsafe extern "C" fn(table: *const *mut f64, constants: *const f64, f64, f64, f64);

/// A function that is too long to be written out. It must not panic.
pub(crate) type Closure = dyn Fn([f64; 4]) -> f64 + Send + Sync;

struct Hosting<'h, 'a> {
    host: &'h mut Host<'a>,
    exchange: *mut [f64],
    /// A panic cannot pass through generated code. It waits here, and the host is not called again.
    panic: Option<Box<dyn Any + Send>>,
}

extern "C" fn call_closure(closure: &Pinned, a: f64, b: f64, c: f64, d: f64) -> f64 {
    closure.0([a, b, c, d])
}

extern "C" fn call_host(hosting: &mut Hosting<'_, '_>, call: u32) {
    if hosting.panic.is_none() {
        // SAFETY: `run_with_host` has the exchange borrowed exclusively, and the kernel waits while this runs.
        let exchange = unsafe { &mut *hosting.exchange };
        hosting.panic = catch_unwind(AssertUnwindSafe(|| (hosting.host)(call, exchange))).err();
    }
}

/// A closure behind a thin pointer.
struct Pinned(Box<Closure>);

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
pub(crate) enum Array {
    Input(usize),
    Output(usize),
}

pub(crate) struct Builder<'a> {
    /// For arithmetic and branches only.
    pub function: FunctionBuilder<'a>,
    pub scalars: [Value; 3],
    arrays: [Value; 2 * ARRAYS],
    extents: [usize; 2 * ARRAYS],
    constants: Vec<f64>,
    constants_base: Value,
    table: Value,
    closures: Vec<Arc<Pinned>>,
    calls_host: bool,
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
        let call = self.call_address(routine as usize, &[a, b], true);
        self.function.inst_results(call)[0]
    }

    pub fn call_closure(&mut self, closure: Box<Closure>, [a, b, c, d]: [Value; 4]) -> Value {
        let pinned = Arc::new(Pinned(closure));
        let address = self.pointer(Arc::as_ptr(&pinned).expose_provenance());
        self.closures.push(pinned);
        let call = self.call_address(call_closure as *const () as usize, &[address, a, b, c, d], true);
        self.function.inst_results(call)[0]
    }

    pub fn call_host(&mut self, call: u32) {
        self.calls_host = true;
        let pointer = self.function.func.dfg.value_type(self.table);
        let place = (2 * ARRAYS * size_of::<usize>()) as i32;
        let hosting = self.function.ins().load(pointer, MemFlagsData::trusted(), self.table, place);
        let call = self.function.ins().iconst(I32, i64::from(call));
        self.call_address(call_host as *const () as usize, &[hosting, call], false);
    }

    fn pointer(&mut self, address: usize) -> Value {
        let pointer = self.function.func.dfg.value_type(self.table);
        self.function.ins().iconst(pointer, address as i64)
    }

    fn call_address(&mut self, address: usize, arguments: &[Value], gives_number: bool) -> Inst {
        let params = arguments.iter().map(|&it| AbiParam::new(self.function.func.dfg.value_type(it))).collect();
        let returns = gives_number.then_some(AbiParam::new(F64)).into_iter().collect();
        let call_conv = self.function.func.signature.call_conv;
        let signature = self.function.import_signature(Signature { params, returns, call_conv });
        let address = self.pointer(address);
        self.function.ins().call_indirect(signature, address, arguments)
    }
}

fn offset(index: usize) -> i32 {
    i32::try_from(index * size_of::<f64>()).expect("an array of less than 2 GB")
}

/// A function of arrays and three scalars.
pub(crate) struct Kernel {
    entry: Entry,
    extents: [usize; 2 * ARRAYS],
    constants: Vec<f64>,
    calls_host: bool,
    _closures: Vec<Arc<Pinned>>,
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
        let mut builder = Builder {
            function,
            scalars: [a, b, c],
            arrays,
            extents: Default::default(),
            constants: Vec::new(),
            constants_base,
            table,
            closures: Vec::new(),
            calls_host: false,
        };
        body(&mut builder);
        let Builder { mut function, extents, constants, closures, calls_host, .. } = builder;
        function.seal_all_blocks();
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
        Some(Self { entry, extents, constants, calls_host, _closures: closures, _memory: memory })
    }

    #[inline(always)]
    pub fn run(&self, inputs: [&[f64]; ARRAYS], outputs: [&mut [f64]; ARRAYS], [a, b, c]: [f64; 3]) {
        let mut arrays = [std::ptr::null_mut(); 2 * ARRAYS];
        let mut fits = !self.calls_host;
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

    /// For a kernel that has no inputs.
    #[inline(always)]
    pub fn run_with_host(&self, outputs: [&mut [f64]; ARRAYS], host: &mut Host<'_>) {
        let outputs = outputs.map(std::ptr::from_mut);
        let fits = (0..ARRAYS)
            .fold(true, |fits, k| fits & (self.extents[k] == 0) & (outputs[k].len() >= self.extents[ARRAYS + k]));
        assert!(fits, "an array is shorter than the kernel needs");
        let mut hosting = Hosting { host, exchange: outputs[EXCHANGE], panic: None };
        let mut table = [std::ptr::null_mut(); 2 * ARRAYS + 1];
        (0..ARRAYS).for_each(|k| table[ARRAYS + k] = outputs[k].cast());
        table[2 * ARRAYS] = (&raw mut hosting).cast();
        // SAFETY: as in `run`. The closures live as long as `self`, and `hosting` until the call returns.
        unsafe { (self.entry)(table.as_ptr(), self.constants.as_ptr(), 0.0, 0.0, 0.0) }
        if let Some(panic) = hosting.panic {
            resume_unwind(panic);
        }
    }
}

impl std::fmt::Debug for Kernel {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Kernel").field("extents", &self.extents).finish_non_exhaustive()
    }
}
