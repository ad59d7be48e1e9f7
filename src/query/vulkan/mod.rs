//! The Vulkan back end. Errors are strings: each is a reason for the query to run on the CPU.
//!
//! A query is one pass over its rows, by a [`kernel`] that is generated for it. The columns are on
//! the device in a narrow [`encoding`]. A [`session`] puts the two together.
//!
//! Three rules keep the unsafe calls sound. Every object holds an `Arc` of the [`Context`], so the
//! device is destroyed last. A [`batch::Batch`] holds the buffers and the pipeline that it uses until
//! its fence is signalled. A buffer is destroyed before its memory.
#![allow(unsafe_code)]

mod batch;
mod buffer;
mod choose;
mod context;
mod encoding;
mod kernel;
mod pipeline;
mod results;
mod session;
mod spirv;
mod support;
mod upload;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use ash::vk;

use self::choose::Traits;
pub(super) use self::choose::may_have_hardware;
use self::context::Context;
use self::pipeline::Pipeline;
pub(super) use self::session::Session;
pub(super) use self::upload::DeviceTable;
use super::engine::PLAN_LIMITS;
use crate::memory::MemoryCache;

type Result<T> = std::result::Result<T, String>;

fn failed(action: &'static str) -> impl Fn(vk::Result) -> String {
    move |code| format!("Vulkan failed to {action} ({code:?})")
}

pub(super) struct Device {
    context: Arc<Context>,
    /// By their source. There is room for as many as there are plans.
    pipelines: MemoryCache<String, Arc<Pipeline>>,
}

impl Device {
    pub fn open(accept_software: bool) -> Result<Self> {
        let context = Arc::new(Context::open(accept_software)?);
        Ok(Self { context, pipelines: MemoryCache::new(PLAN_LIMITS) })
    }

    pub fn name(&self) -> &str {
        &self.traits().name
    }

    pub fn is_lost(&self) -> bool {
        self.context.is_lost.load(Ordering::Relaxed)
    }

    pub fn clear_kernels(&self) {
        self.pipelines.clear();
    }

    fn traits(&self) -> &Traits {
        &self.context.traits
    }
}
