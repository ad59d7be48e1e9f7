//! Runs one query on the device: writes its kernel, compiles it unless that was done before, and
//! dispatches it over one range of rows after another.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use sha2::{Digest, Sha256};

use super::batch::Batch;
use super::buffer::Buffer;
use super::encoding::Encoding;
use super::kernel::{AggregateKernel, BLOCK_ROWS, Kernel, ROW_CONSTANTS, SELECT_BLOCKS, Writer};
use super::pipeline::Pipeline;
use super::{Device, Result, results, spirv, support, upload};
use crate::query::Source;
use crate::query::backend::Executor;
use crate::query::gpu::{Costs, Request};
use crate::query::groups::Groups;
use crate::query::scan::Table;
use crate::query::task::{Aggregation, Predicate};

pub(in crate::query) struct Session<'a> {
    device: &'a Device,
    request: Request<'a>,
    costs: RefCell<Costs>,
}

/// A kernel that is ready to run.
struct Loaded<'a> {
    kernel: &'a Kernel,
    pipeline: Arc<Pipeline>,
    /// For each of its columns, the buffer of each segment.
    columns: Vec<Arc<[Arc<Buffer>]>>,
}

/// One run of a kernel.
struct Dispatch {
    segment: usize,
    /// Counted from the segment's first row.
    rows: Range<usize>,
    invocations: usize,
    steps: usize,
    output_words: usize,
}

impl Executor for Session<'_> {
    type Error = String;

    fn select(&self, table: &Table, filter: &Predicate, enough: usize) -> Result<Vec<u32>> {
        support::check_filter(table, filter)?;
        let (traits, encoding_of) = (self.device.traits(), |column| self.encoding(table, column));
        let kernel = Writer::new(traits, &encoding_of).select(filter)?;
        let (loaded, mut selected) = (self.load(table, &kernel)?, Vec::new());
        for (segment, rows) in upload::segments(self.device, table.rows).enumerate() {
            let wanted = enough - selected.len();
            if wanted == 0 {
                break;
            }
            let words = rows
                .len()
                .div_ceil(SELECT_BLOCKS * BLOCK_ROWS)
                .next_multiple_of(traits.tuning.lanes);
            let (invocations, steps, output_words) = (words, SELECT_BLOCKS, words);
            let dispatch =
                Dispatch { segment, rows: 0..rows.len(), invocations, steps, output_words };
            self.run(&loaded, dispatch, |output| {
                let passing = results::selected_rows(output, traits.tuning.lanes).take(wanted);
                selected.extend(passing.map(|row| (rows.start + row) as u32));
            })?;
        }
        Ok(selected)
    }

    fn aggregate(
        &self,
        table: &Table,
        filter: &Predicate,
        aggregation: &Aggregation,
    ) -> Result<Vec<Groups>> {
        let (traits, encoding_of) = (self.device.traits(), |column| self.encoding(table, column));
        support::check_filter(table, filter)?;
        support::check_sums(traits, table, aggregation)?;
        let mut attempt = 0;
        loop {
            let writer = Writer::new(traits, &encoding_of);
            let kernel = writer.aggregate(table, filter, aggregation, attempt)?;
            if let Some(parts) = self.groups(table, aggregation, &kernel)? {
                self.costs.borrow_mut().adds_in_any_order |= kernel.adds_in_any_order();
                return Ok(parts);
            }
            attempt += 1;
        }
    }
}

impl<'a> Session<'a> {
    pub fn new(device: &'a Device, request: Request<'a>) -> Self {
        Self { device, request, costs: RefCell::default() }
    }

    pub fn costs(self) -> Costs {
        self.costs.into_inner()
    }

    /// `None` if the hash table was too small.
    fn groups(
        &self,
        table: &Table,
        aggregation: &Aggregation,
        kernel: &AggregateKernel,
    ) -> Result<Option<Vec<Groups>>> {
        let (loaded, strategy, mut parts) =
            (self.load(table, &kernel.kernel)?, kernel.strategy, Vec::new());
        for (segment, all) in upload::segments(self.device, table.rows).enumerate() {
            for start in (0..all.len()).step_by(strategy.rows) {
                let dispatch = Dispatch {
                    segment,
                    rows: start..all.len().min(start + strategy.rows),
                    invocations: strategy.invocations,
                    steps: strategy.steps,
                    output_words: strategy.output_words(),
                };
                let part = self.run(&loaded, dispatch, |output| match output[0] {
                    0 => Ok(results::groups(kernel, aggregation, output, all.start)),
                    failures => Err(failures),
                })?;
                match part {
                    Ok(part) => parts.push(part),
                    Err(failures) if failures & AggregateKernel::TABLE_IS_FULL != 0 => {
                        return Ok(None);
                    }
                    Err(_) => return Err("the device cut the kernel's loops short".into()),
                }
            }
        }
        Ok(Some(parts))
    }

    fn encoding(&self, table: &Table, column: usize) -> Encoding {
        let (start, place) = (Instant::now(), self.request.place_of(column));
        let encoding = self.request.resident.encoding(self.device, place, &table.columns[column]);
        self.costs.borrow_mut().upload_time += start.elapsed();
        encoding
    }

    fn load<'k>(&self, table: &Table, kernel: &'k Kernel) -> Result<Loaded<'k>> {
        let start = Instant::now();
        let upload = |&column: &usize| {
            let place = self.request.place_of(column);
            self.request.resident.buffers(self.device, place, &table.columns[column], table.rows)
        };
        let columns = kernel.columns.iter().map(upload).collect::<Result<_>>()?;
        self.costs.borrow_mut().upload_time += start.elapsed();
        if let Some(pipeline) = self.device.pipelines.get(&kernel.source) {
            self.costs.borrow_mut().kernel.get_or_insert(Source::Hit);
            return Ok(Loaded { kernel, pipeline, columns });
        }
        self.compile(table, kernel, columns)
    }

    fn compile<'k>(
        &self,
        table: &Table,
        kernel: &'k Kernel,
        columns: Vec<Arc<[Arc<Buffer>]>>,
    ) -> Result<Loaded<'k>> {
        log::debug!("compiling a kernel of {} operations:\n{}", kernel.operations, kernel.source);
        let (start, store) = (Instant::now(), self.request.store);
        let (identity, digest) =
            (&self.device.traits().identity, hex::encode(Sha256::digest(&kernel.source)));
        let key = format!("vulkan-pipelines:{identity}:{digest}");
        // An entry that cannot be read only costs the time to compile again.
        let stored = store.and_then(|store| store.get(&key).ok().flatten());
        let (code, saved) =
            (spirv::translate(&kernel.source)?, stored.as_ref().map(|it| it.blob()));
        let context = &self.device.context;
        let pipeline =
            Pipeline::compile(context, &code, kernel.texel_buffers(), saved.unwrap_or_default())?;
        let loaded = Loaded { kernel, pipeline: pipeline.into(), columns };
        // Some drivers finish compiling only at the first dispatch, which must not count as running.
        if table.rows > 0 {
            self.run(&loaded, Dispatch::empty(), |_| {})?;
        }
        self.device.pipelines.insert(kernel.source.clone(), loaded.pipeline.clone());

        let mut costs = self.costs.borrow_mut();
        if let (Some(store), None, Some(saved)) = (store, &stored, loaded.pipeline.saved()) {
            let put = store.draft(&key).and_then(|mut draft| {
                std::io::Write::write_all(draft.cost(start.elapsed()), &saved)
                    .map_err(|cause| store.write_error(cause))?;
                draft.commit()
            });
            costs.notices.extend(put.err().map(|error| error.to_string()));
        }
        let is_stored = stored.is_some() && costs.kernel != Some(Source::Miss);
        costs.kernel = Some(if is_stored { Source::Store } else { Source::Miss });
        costs.compile_time += start.elapsed();
        Ok(loaded)
    }

    /// Gives `read` the output.
    fn run<T>(
        &self,
        loaded: &Loaded,
        dispatch: Dispatch,
        read: impl FnOnce(&[u64]) -> T,
    ) -> Result<T> {
        if self.request.stop.load(Ordering::Relaxed) {
            return Err("it was stopped".into());
        }
        let Dispatch { segment, rows, invocations, steps, output_words } = dispatch;
        let mut constants = loaded.kernel.constants.clone();
        constants[..ROW_CONSTANTS]
            .copy_from_slice(&[rows.start, rows.end, steps].map(|it| it as u64));
        let constants: &[u8] = bytemuck::cast_slice(&constants);
        // Both go through a staging buffer.
        self.request.resident.reserve_for_work(2 * (8 * output_words + constants.len()));

        let mut batch = Batch::new(self.device)?;
        let constants = batch.upload(constants.len(), |bytes| bytes.copy_from_slice(constants))?;
        let output = batch.cleared(8 * output_words)?;
        let columns = loaded.columns.iter().map(|segments| segments[segment].clone());
        let buffers =
            [constants, output.clone(), output.clone()].into_iter().chain(columns).collect();
        batch.dispatch(
            &loaded.pipeline,
            buffers,
            invocations / self.device.traits().tuning.lanes,
        )?;
        batch.run_and_read(&output, |words| read(&words[..output_words]))
    }
}

impl Dispatch {
    /// It has no invocations, and so touches no buffer.
    fn empty() -> Self {
        Self { segment: 0, rows: 0..0, invocations: 0, steps: 0, output_words: 1 }
    }
}
