use super::*;
use proptest::prelude::*;

#[derive(Clone, Copy, Debug)]
struct Segment {
    low: Point,
    high: Point,
}

/// Blocks with these heights, each wire of which gets an input of its own and one of two outputs.
fn diagram(heights: &[u8], wires: &[(usize, usize, usize)]) -> (Vec<Outline>, Vec<Net>) {
    let mut inputs = vec![0; heights.len()];
    let mut nets = indexmap::IndexMap::<_, Vec<_>>::new();
    for &(from, port, to) in wires {
        let to = to % heights.len();
        nets.entry(End { block: from % heights.len(), port }).or_default().push(End { block: to, port: inputs[to] });
        inputs[to] += 1;
    }
    let outline = |(&extra, &inputs): (&u8, &usize)| {
        let height = PITCH * (inputs.max(2) + extra as usize) as f64;
        Outline {
            size: Size { width: 60.0 + 9.0 * f64::from(extra), height },
            margin: 20.0,
            port_middle: height / 2.0,
            ports: [inputs, 2],
        }
    };
    (heights.iter().zip(&inputs).map(outline).collect(), nets.into_iter().map(|(from, to)| Net { from, to }).collect())
}

fn segments(route: &Route) -> Vec<Segment> {
    let pairs = route.lines.iter().flat_map(|line| line.windows(2));
    pairs
        .map(|pair| Segment {
            low: Point::new(pair[0].x.min(pair[1].x), pair[0].y.min(pair[1].y)),
            high: Point::new(pair[0].x.max(pair[1].x), pair[0].y.max(pair[1].y)),
        })
        .collect()
}

/// How far two rectangles overlap in x and in y. A gap is negative.
fn overlap(a: Segment, b: Segment) -> Point {
    Point::new(a.high.x.min(b.high.x) - a.low.x.max(b.low.x), a.high.y.min(b.high.y) - a.low.y.max(b.low.y))
}

fn touch(a: Segment, b: Segment) -> bool {
    let Point { x, y } = overlap(a, b);
    x > -0.01 && y > -0.01
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: proptest::test_runner::RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn wires_join_their_ports_and_keep_clear_of_all_else(
        heights in prop::collection::vec(0u8..3, 1..25),
        wires in prop::collection::vec((0usize..25, 0usize..2, 0usize..25), 0..35),
    ) {
        let (outlines, nets) = diagram(&heights, &wires);
        let layout = lay_out(&outlines, &nets).unwrap();
        let inside = |(placed, outline): (&Placed, &Outline)| {
            let Point { x, y } = placed.origin;
            let Size { width, height } = outline.size;
            Segment { low: Point::new(x + 1.0, y - 1.0), high: Point::new(x + width - 1.0, y + height + 1.0) }
        };
        let boxes: Vec<Segment> = layout.blocks.iter().zip(&outlines).map(inside).collect();
        for (k, &block) in boxes.iter().enumerate() {
            prop_assert!(boxes[..k].iter().all(|&other| !touch(block, other)));
        }
        let drawn: Vec<Vec<Segment>> = layout.routes.iter().map(segments).collect();
        for (k, net) in nets.iter().enumerate() {
            let port = |side: usize, End { block, port }| {
                let Placed { origin, ports } = &layout.blocks[block];
                let spot = Point::new(origin.x + side as f64 * outlines[block].size.width, origin.y + ports[side][port]);
                Segment { low: spot, high: spot }
            };
            let mut reached = vec![port(OUTPUT, net.from)];
            let mut rest = drawn[k].clone();
            while let Some(at) = rest.iter().position(|&next| reached.iter().any(|&known| touch(known, next))) {
                reached.push(rest.swap_remove(at));
            }
            prop_assert!(rest.is_empty());
            prop_assert!(net.to.iter().all(|&to| reached.iter().any(|&known| touch(known, port(INPUT, to)))));
            for &segment in &drawn[k] {
                prop_assert!(boxes.iter().all(|&block| !touch(segment, block)));
                for &other in drawn[..k].iter().flatten() {
                    let Point { x, y } = overlap(segment, other);
                    prop_assert!(!touch(segment, other) || x.max(y) < 0.01, "{segment:?} runs along {other:?}");
                }
            }
        }
    }
}

#[test]
fn a_long_chain_is_wrapped_into_rows() {
    let wires: Vec<_> = (1..200).map(|to| (to - 1, 0, to)).collect();
    let (outlines, nets) = diagram(&[0; 200], &wires);
    let Size { width, height } = lay_out(&outlines, &nets).unwrap().size;
    assert!((0.5..2.0).contains(&(width / height)), "{width} by {height}");
}
