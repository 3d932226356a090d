//! Keeps each process's copy of a table equal to a collection of rows.

use std::sync::Arc;

use differential_dataflow::ExchangeData;
use differential_dataflow::consolidation::consolidate;

use super::Flow;
use super::stage::{Progress, Stage, copy_to, run_stage};
use crate::tables::{Replica, Shared};

/// The keys of a table that changed in an epoch, sorted.
pub type Changed<K> = Arc<[K]>;

/// Every worker hears of each change, and not before the table holds it: an operator that waits for the result's
/// frontier may read the table.
pub fn replicate<'s, T>(rows: Flow<'s, T::Row>, table: &Shared<T>, threads: usize) -> Flow<'s, Changed<T::Key>>
where
    T: Replica<Row: ExchangeData, Key: ExchangeData + Sync> + 'static,
{
    let (index, peers) = (rows.scope().index(), rows.scope().peers());
    let writers = (0..peers).step_by(threads).collect();
    let changed = run_stage(copy_to(rows, writers), "Replicate", Writer { table: table.clone(), rows: Vec::new() });
    copy_to(changed, (index..index + threads).collect())
}

struct Writer<T: Replica> {
    table: Shared<T>,
    rows: Vec<(T::Row, isize)>,
}

impl<T: Replica<Row: ExchangeData, Key: ExchangeData> + 'static> Stage for Writer<T> {
    type In = T::Row;
    type Out = Changed<T::Key>;

    fn absorb(&mut self, row: T::Row, diff: isize) {
        self.rows.push((row, diff));
    }

    fn finish(&mut self, output: &mut Vec<(Self::Out, isize)>) -> Progress {
        consolidate(&mut self.rows);
        let keys = self.table.apply(std::mem::take(&mut self.rows));
        if !keys.is_empty() {
            output.push((keys.into(), 1));
        }
        Progress::Done
    }
}
