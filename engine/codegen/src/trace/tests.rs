use super::*;
use crate::op::Op;

/// Swaps the two values if they are out of order, and leaves their sum, through a call, in the first error.
fn record(tree: &mut Tree, values: [f64; 2], leaf: u32) {
    let mut recording = tree.record([values.to_vec(), vec![0.0], vec![0.0; 2]]);
    let [a, b] = [0, 1].map(|index| recording.load(Array::Values, index));
    let store = |array, index, value| Store { place: Place { array, index }, value };
    let stores = (!recording.is_undefined(a, b)).then(|| {
        let [low, high] = if recording.holds(Relation::Less.of(b, a)) { [b, a] } else { [a, b] };
        let sum = recording.smooth(Op::Add, a, b);
        recording.call(7, vec![store(Array::Exchange, 0, sum)], [(1, 2.0 * (values[0] + values[1]))]);
        let doubled = recording.load(Array::Exchange, 1);
        let floor = recording.apply(Op::Floor, [doubled; 3]).unwrap();
        vec![store(Array::Values, 0, low), store(Array::Values, 1, high), store(Array::Errors, 0, floor)]
    });
    let path = recording.finish();
    assert!(tree.insert(path, stores.map(|stores| (leaf, stores))));
}

fn run(tree: &mut Tree, mut values: [f64; 2]) -> (Exit, [f64; 2], f64) {
    let mut errors = [-1.0];
    let memory = Memory { values: &mut values, errors: &mut errors, exchange: &mut [0.0; 2] };
    let exit = tree.run(memory, &mut |call, exchange| exchange[1] = f64::from(call - 5) * exchange[0]);
    (exit, values, errors[0])
}

#[test]
fn a_tree_runs_the_paths_that_it_has_and_leaves_the_others_untouched() {
    for is_compiled in [false, true] {
        let mut tree = Tree::new(&[]);
        let mut grown = |values: [f64; 2], leaf: u32, tried: [[f64; 2]; 2]| {
            record(&mut tree, values, leaf);
            is_compiled.then(|| tree.compile());
            tried.map(|values| run(&mut tree, values))
        };
        let [swapped, unknown] = grown([5.0, 3.0], 0, [[9.25, 2.0], [1.0, 2.0]]);
        assert_eq!([swapped, unknown], [(Exit::Leaf(0), [2.0, 9.25], 22.0), (Exit::Unknown, [1.0, 2.0], -1.0)]);
        let [swapped, kept] = grown([0.0, 1.0], 1, [[4.0, 2.0], [1.0, 2.0]]);
        assert_eq!([swapped, kept], [(Exit::Leaf(0), [2.0, 4.0], 12.0), (Exit::Leaf(1), [1.0, 2.0], 6.0)]);
        assert_eq!(
            grown([f64::NAN, 1.0], 2, [[1.0, f64::NAN], [1.0, 1.0]]).map(|it| it.0),
            [Exit::Refused, Exit::Leaf(1)]
        );
    }
}

#[test]
fn a_panic_of_the_host_passes_through_machine_code() {
    let mut tree = Tree::new(&[]);
    record(&mut tree, [1.0, 2.0], 0);
    tree.compile();
    let memory = Memory { values: &mut [1.0, 2.0], errors: &mut [0.0], exchange: &mut [0.0; 2] };
    let result =
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| tree.run(memory, &mut |_, _| panic!("host"))));
    assert_eq!(result.unwrap_err().downcast_ref(), Some(&"host"));
}

#[test]
fn every_operation_is_recorded_as_it_is_applied() {
    use Op::*;
    let numbers = [-1.5, 0.0, 1.0, 2.5, f64::INFINITY, f64::NAN];
    for op in Op::SMOOTH.into_iter().chain([Less, LessEqual, Equal, Not, Sign, Floor, Round, Given, Latch, Finite]) {
        for (a, b) in numbers.into_iter().flat_map(|a| numbers.map(|b| (a, b))) {
            let mut tree = Tree::new(&[]);
            let mut recording = tree.record([vec![a, b, 7.0], Vec::new(), Vec::new()]);
            let operands = [0, 1, 2].map(|index| recording.load(Array::Values, index));
            let value = recording.apply(op, operands).unwrap();
            let (found, expected) = (recording.number(value), op.apply(a, b, 7.0));
            assert!(found == expected || (found.is_nan() && expected.is_nan()), "{op:?} of {a} and {b} is {found}");
        }
    }
}
