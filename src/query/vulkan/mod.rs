//! The Vulkan back end. Errors are strings: each is a reason for the query to run on the CPU.
//!
//! Three rules keep the unsafe calls sound. Every object holds an `Arc` of the [`Context`], so the
//! device is destroyed last. A [`batch::Batch`] holds the buffers that it uses until its fence is
//! signalled. A buffer is destroyed before its memory, and that before the host memory behind it.
#![allow(unsafe_code)]

mod batch;
mod buffer;
mod choose;
mod context;
mod kernels;
mod session;
mod upload;

use std::sync::Arc;

use ash::vk;

use self::context::Context;
use self::kernels::Kernels;
pub(super) use self::session::Session;
pub(super) use self::upload::DeviceTable;
use crate::scan::{Sheet, Table};

type Result<T> = std::result::Result<T, String>;

fn failed(action: &'static str) -> impl Fn(vk::Result) -> String {
    move |code| format!("Vulkan failed to {action} ({code:?})")
}

pub(super) struct Device {
    context: Arc<Context>,
    kernels: Kernels,
}

impl Device {
    pub fn open(accept_software: bool) -> Result<Self> {
        let context = Arc::new(Context::open(accept_software)?);
        Ok(Self { kernels: Kernels::new(&context)?, context })
    }

    pub fn name(&self) -> &str {
        &self.context.traits.name
    }

    pub fn is_lost(&self) -> bool {
        self.context.is_lost.load(std::sync::atomic::Ordering::Relaxed)
    }

    /// The device memory that a sheet's columns take once all are used. Imported ones take none.
    pub fn bytes_for(&self, sheet: &Sheet) -> u64 {
        upload::bytes_for(&self.context.traits, sheet)
    }

    /// `places` has each column's position in its sheet, or `None` for a formula.
    pub fn session(
        &self,
        resident: &DeviceTable,
        table: &Table,
        places: &[Option<usize>],
    ) -> Result<Session<'_>> {
        Ok(Session { device: self, segments: resident.segments(self, table, places)? })
    }

    /// A pipeline cache is of use only to the device and driver that made it.
    pub fn pipeline_cache_key(&self) -> String {
        format!("vulkan-pipelines:{}", self.context.traits.identity)
    }

    pub fn load_pipeline_cache(&mut self, data: &[u8]) {
        self.kernels.load_cache(data);
    }

    /// The pipeline cache, if it has changed since it was loaded or last asked for.
    pub fn changed_pipeline_cache(&self) -> Option<Vec<u8>> {
        self.kernels.changed_cache()
    }
}
