//! The assembly tree of a sparse LU: which unknowns are eliminated together, and in what order.
//!
//! It is that of the pattern made symmetric, in approximate minimum degree order (Amestoy, Davis and Duff, 1996).

use crate::Pattern;

/// An entry of the Jacobian. Rows and columns are numbered in the order of elimination.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub index: u32,
    pub row: u32,
    pub column: u32,
}

#[derive(Debug)]
pub(super) struct Supernode {
    /// Ascending: its own unknowns, and then the later ones that eliminating those couples.
    pub unknowns: Vec<u32>,
    pub own: usize,
    /// The supernodes whose Schur complements are added to its front.
    pub children: Vec<usize>,
    pub entries: Vec<Entry>,
}

#[derive(Debug)]
pub struct AssemblyTree {
    /// The state behind each unknown.
    pub(super) order: Vec<usize>,
    /// Each comes after its children.
    pub(super) supernodes: Vec<Supernode>,
}

impl AssemblyTree {
    pub(super) fn new(pattern: &Pattern) -> Self {
        let n = pattern.rows();
        // The ordering wants at least as many entries as rows, which the diagonal ensures.
        let mut starts = vec![0];
        let mut columns: Vec<usize> = Vec::new();
        for row in 0..n {
            let others = pattern.row(row).iter().map(|&column| column as usize);
            columns.extend(others.clone().filter(|&column| column < row).chain([row]));
            columns.extend(others.filter(|&column| column > row));
            starts.push(columns.len());
        }
        let (order, places, _) =
            amd::order(n, &starts, &columns, &amd::Control::default()).expect("a pattern's columns are in range");

        let mut entries: Vec<Vec<Entry>> = vec![Vec::new(); n];
        for (index, (row, column)) in (0..).zip(pattern.places()) {
            let entry = Entry { index, row: places[row] as u32, column: places[column] as u32 };
            entries[places[row].min(places[column])].push(entry);
        }
        Self { order, supernodes: supernodes(entries) }
    }
}

/// `entries` has, for each unknown, the entries that couple it with itself and with later ones.
fn supernodes(entries: Vec<Vec<Entry>>) -> Vec<Supernode> {
    let mut all: Vec<Supernode> = Vec::new();
    let mut children: Vec<Vec<usize>> = vec![Vec::new(); entries.len()];
    // The last supernode that each unknown has been part of.
    let mut last_in = vec![usize::MAX; entries.len()];
    for (unknown, entries) in (0u32..).zip(entries) {
        let last = all.len().checked_sub(1);
        let parent = all.last().and_then(|node| node.unknowns.get(node.own).copied());
        let coupled = |all: &[Supernode], children: &[usize]| -> Vec<u32> {
            let borders = children.iter().flat_map(|&child| &all[child].unknowns[all[child].own..]);
            entries.iter().map(|entry| entry.row.max(entry.column)).chain(borders.copied()).collect()
        };
        if let (Some(last), Some(parent)) = (last, parent) {
            let others = &mut children[unknown as usize];
            if parent == unknown && coupled(&all, others).iter().all(|&other| last_in[other as usize] == last) {
                all[last].own += 1;
                all[last].children.append(others);
                all[last].entries.extend(entries);
                continue;
            }
            children[parent as usize].push(last);
        }
        let children = std::mem::take(&mut children[unknown as usize]);
        let mut unknowns = coupled(&all, &children);
        unknowns.push(unknown);
        unknowns.retain(|&other| std::mem::replace(&mut last_in[other as usize], all.len()) != all.len());
        unknowns.sort_unstable();
        all.push(Supernode { unknowns, own: 1, children, entries });
    }
    all
}
