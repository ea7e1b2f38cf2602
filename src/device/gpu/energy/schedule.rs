//! Joins operations on small matrices into few dispatches.
//!
//! A fixed number of workgroups runs each list of operations. Each has its own rows of a tall matrix, and its own
//! copy of a core, which it computes for itself. They can wait for each other only by ending the dispatch. So
//! operations are held back until a result is needed, and each joins the earliest list in which no workgroup needs
//! another's rows. One that is too large for that runs alone, on as many workgroups as it can use.

use std::collections::HashMap;
use std::ops::Range;

use bytemuck::cast_slice;

use super::operation::{Operand, Operation, Record};
use super::{Kernels, MAX_TRIPS, Storage};
use crate::device::Cost;
use crate::device::gpu::{Binding, DATA_BYTES, Dispatch, Kernel, WINDOW_ALIGNMENT};

/// As in shaders/energy/common.wgsl, where a count goes before them.
const MAX_OPERATIONS: usize = 63;
/// The loop trips of any operation in a list: lavapipe goes once through the loops of all other kinds too.
const IDLE_TRIPS: usize = 150;
/// Up to here the shader's square root finds a moment's degree exactly.
const MAX_MOMENTS: usize = 1 << 16;

macro_rules! joined {
    ($($file:literal),*) => {
        concat!($(include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $file, ".wgsl"))),*)
    };
}

const SOURCE: &str = joined!(
    "common",
    "energy/common",
    "energy/list",
    "energy/operations/gemm",
    "energy/operations/gram",
    "energy/operations/implicit",
    "energy/operations/pack",
    "energy/operations/qr",
    "energy/operations/regrid",
    "energy/operations/score",
    "energy/operations/sparse",
    "energy/operations/stream",
    "energy/operations/sum",
    "energy/operations/survey",
    "energy/operations/svd"
);

/// The work of one dispatch.
#[derive(Default)]
struct List {
    records: Vec<Record>,
    tables: Vec<f32>,
    trips: usize,
    cost: Cost,
}

impl List {
    fn has_room(&self, operation: &Operation, trips: usize) -> bool {
        let tables = self.tables.len() + operation.weights.len() + 4 * operation.table.len();
        self.records.len() < MAX_OPERATIONS && self.trips + trips <= MAX_TRIPS && 4 * tables <= DATA_BYTES
    }

    fn push(&mut self, operation: &Operation, record: Record, trips: usize) {
        let [weights, table] = [operation.weights, operation.table.as_flattened()].map(|values| {
            let start = self.tables.len() / 4;
            self.tables.extend(values);
            self.tables.resize(self.tables.len().next_multiple_of(4), 0.0);
            start as u32
        });
        self.records.push(Record { weights, table, ..record });
        self.trips += trips;
        self.cost.bytes += operation.cost.bytes;
        self.cost.flops += operation.cost.flops;
    }
}

/// What a workgroup touches of a matrix.
#[derive(Clone, PartialEq)]
enum Reach {
    OwnCopy,
    /// Its share of this window, which is cut into so many rows.
    OwnRows(Range<usize>, usize),
    Any,
}

struct Access {
    list: usize,
    reach: Reach,
    writes: bool,
}

/// The operations that are waiting.
#[derive(Default)]
pub struct Schedule {
    lists: Vec<List>,
    /// By the matrix's start in the heap.
    accesses: HashMap<usize, Vec<Access>>,
}

impl Schedule {
    fn add(&mut self, operation: &Operation, record: Record, trips: usize) {
        let touched = operation.operands().into_iter().zip([false, false, false, false, true]);
        let touched: Vec<_> =
            touched.filter_map(|(operand, writes)| Some((reach(operation, operand?)?, writes))).collect();
        let mut list = 0;
        for ((start, reach), writes) in &touched {
            for earlier in self.accesses.get(start).into_iter().flatten().filter(|earlier| earlier.writes || *writes) {
                let is_same_workgroup = *reach == earlier.reach && *reach != Reach::Any;
                list = list.max(earlier.list + usize::from(!is_same_workgroup));
            }
        }
        while self.lists.get(list).is_some_and(|list| !list.has_room(operation, trips)) {
            list += 1;
        }
        self.lists.resize_with(self.lists.len().max(list + 1), List::default);
        self.lists[list].push(operation, record, trips);
        for ((start, reach), writes) in touched {
            self.accesses.entry(start).or_default().push(Access { list, reach, writes });
        }
    }
}

/// The start of an operand in the heap, and what a workgroup touches of it.
fn reach(operation: &Operation, operand: &Operand) -> Option<(usize, Reach)> {
    match *operand.storage {
        Storage::Copies { start, .. } => Some((start, Reach::OwnCopy)),
        Storage::Shared { start } if operand.is_by_rows && !operation.is_repeated() => {
            Some((start, Reach::OwnRows(operand.window.clone(), operation.rows)))
        }
        Storage::Shared { start } => Some((start, Reach::Any)),
        Storage::Own(_) => None,
    }
}

impl Kernels<'_> {
    pub(super) fn run(&self, operation: &Operation) {
        if let Some(trips) = self.trips_in_list(operation) {
            let is_by_degree = is_square(operation.rows).into();
            let record = Record { is_by_degree, ..self.record(operation, self.workgroups, 1) };
            return self.schedule.borrow_mut().add(operation, record, trips);
        }
        self.flush();
        let shares = match operation.partials {
            Some(partials) => partials,
            None if operation.is_repeated() => self.workgroups,
            None => operation.rows.div_ceil(operation.pass.rows),
        };
        let mut list = List::default();
        list.push(operation, self.record(operation, shares, operation.parts), 0);
        self.dispatch(&list, Some(operation));
    }

    /// None if the operation must run alone.
    pub(super) fn trips_in_list(&self, operation: &Operation) -> Option<usize> {
        let Operation { rows, partials, is_held, .. } = *operation;
        let share = if operation.is_repeated() {
            rows
        } else {
            rows.min(rows.div_ceil(self.workgroups) + if is_square(rows) { 2 * rows.isqrt() } else { 0 })
        };
        let trips = operation.trips(share) + IDLE_TRIPS;
        let is_in_heap = operation.operands().iter().flatten().all(|operand| operand.storage.own().is_none());
        let has_list_shares = partials.is_none_or(|partials| partials == self.workgroups);
        (is_in_heap && is_held && has_list_shares && trips <= MAX_TRIPS).then_some(trips)
    }

    /// Dispatches all operations that are waiting.
    pub(super) fn flush(&self) {
        for list in self.schedule.take().lists {
            self.dispatch(&list, None);
        }
        self.heap.borrow_mut().release();
    }

    fn record(&self, operation: &Operation, shares: usize, parts: usize) -> Record {
        let place = |operand: &Operand| match *operand.storage {
            Storage::Copies { start, step } => {
                [start + operand.window.start, if shares <= self.workgroups { step } else { 0 }]
            }
            Storage::Shared { start } => [start + operand.window.start, 0],
            Storage::Own(_) => [operand.window.start % WINDOW_ALIGNMENT, 0],
        };
        let [inputs @ .., out] =
            operation.operands().map(|operand| operand.map_or([0; 2], place).map(|values| (values / 4) as u32));
        Record {
            kind: operation.kind as u32,
            rows: operation.rows as u32,
            share_step: if operation.is_repeated() { 0 } else { operation.rows.div_ceil(shares) as u32 },
            shares: shares as u32,
            parts: parts as u32,
            out_start: out[0],
            out_step: operation.partials.map_or(out[1], |partials| (operation.out.window.len() / partials / 4) as u32),
            starts: inputs.map(|input| input[0]),
            steps: inputs.map(|input| input[1]),
            has_base: operation.base.is_some().into(),
            has_weights: operation.classes.is_some().into(),
            sizes: operation.sizes,
            ..Record::default()
        }
    }

    fn dispatch(&self, list: &List, alone: Option<&Operation>) {
        let own = alone.map_or([None; 5], Operation::operands).map(|operand| {
            let Operand { storage, window, .. } = operand?;
            Some((storage.own()?, window.start - window.start % WINDOW_ALIGNMENT..window.end.next_multiple_of(4)))
        });
        let outside = own.iter().enumerate().map(|(bit, own)| u32::from(own.is_some()) << bit).sum();
        let [inputs @ .., out] = own;
        let [x, y, base, classes] =
            inputs.map(|own| own.map_or(Binding::Data(&[]), |(buffer, window)| Binding::Read(buffer, window)));
        let (out, out_window) = out.unwrap_or((&self.no_output, 0..4));
        let mut parameters = vec![list.records.len() as u32; 4];
        parameters.extend(cast_slice::<_, u32>(&list.records));
        let heap = self.heap.borrow();
        self.gpu.dispatch(Dispatch {
            kernel: &Kernel {
                name: alone.map_or("list", |alone| alone.kind.name()),
                path: "energy/list.wgsl",
                source: SOURCE,
            },
            constants: &[
                ("KIND", alone.map_or(0, |alone| alone.kind as u32)),
                ("OUTSIDE", outside),
                ("HELD", alone.is_none_or(|alone| alone.is_held).into()),
            ],
            parameters: cast_slice(&parameters),
            bindings: &[
                Binding::Data(cast_slice(&list.tables)),
                Binding::Write(&heap.buffer, 0..heap.len),
                x,
                y,
                base,
                classes,
                Binding::Write(out, out_window),
            ],
            workgroups: list.records.first().map_or(0, |record| (record.shares * record.parts) as usize),
            cost: list.cost,
        });
    }
}

fn is_square(rows: usize) -> bool {
    rows <= MAX_MOMENTS && rows.isqrt().pow(2) == rows
}
