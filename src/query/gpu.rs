//! Whether a query runs on a Vulkan device, and if not, why. Every `String` error here is a reason
//! for it to run on the CPU.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::plan::{Input, Plan};
use super::vulkan::{Device, DeviceTable, Session, may_have_hardware};
use super::{Backend, Source};
use crate::error::{Error, ErrorKind, Result};
use crate::store::Store;

pub(super) struct Gpu {
    backend: Backend,
    /// For `auto`, it is opened when the first query is worth it.
    device: OnceLock<Result<Device, String>>,
}

/// What a device needs for one query, besides its table.
#[cfg_attr(not(feature = "vulkan"), allow(dead_code))]
pub(super) struct Request<'a> {
    pub plan: &'a Plan,
    pub resident: &'a DeviceTable,
    /// Where compiled kernels are kept.
    pub store: Option<&'a Store>,
    pub stop: &'a AtomicBool,
}

/// What a query on a device has done besides running.
#[derive(Default)]
pub(super) struct Costs {
    pub upload_time: Duration,
    pub compile_time: Duration,
    /// Of several kernels, the worst.
    pub kernel: Option<Source>,
    pub adds_in_any_order: bool,
    pub notices: Vec<String>,
}

impl Gpu {
    pub fn open(backend: Backend) -> Result<Self> {
        let device = match backend {
            Backend::Cpu => Err("it was asked for".into()),
            Backend::Auto if may_have_hardware() => {
                return Ok(Self { backend, device: OnceLock::new() });
            }
            Backend::Auto => Err("there is no hardware GPU".into()),
            Backend::Vulkan => Ok(Device::open(true)
                .map_err(|cause| Error::new(ErrorKind::Unsupported, "use", "Vulkan", cause))?),
        };
        Ok(Self { backend, device: device.into() })
    }

    fn opened(&self) -> Option<&Device> {
        self.device.get()?.as_ref().ok()
    }

    pub fn name(&self) -> Option<&str> {
        self.opened().map(Device::name)
    }

    pub fn clear_kernels(&self) {
        if let Some(device) = self.opened() {
            device.clear_kernels();
        }
    }

    /// For a table of that many rows, with the reason to use the device.
    pub fn session<'a>(
        &'a self,
        request: Request<'a>,
        rows: usize,
    ) -> Result<(Session<'a>, &'static str), String> {
        if let Some(Err(reason)) = self.device.get() {
            return Err(reason.clone());
        }
        request.plan.needs_cpu().map_or(Ok(()), Err)?;
        let reason = match self.backend {
            Backend::Auto => request.plan.timings.reason_for_gpu(rows)?,
            _ => "it was asked for",
        };
        let device = self.device.get_or_init(|| Device::open(false)).as_ref()?;
        if device.is_lost() {
            return Err("the Vulkan device was lost".into());
        }
        Ok((Session::new(device, request), reason))
    }
}

impl Request<'_> {
    /// A column's position in its sheet.
    #[cfg_attr(not(feature = "vulkan"), allow(dead_code))]
    pub fn place_of(&self, column: usize) -> usize {
        match self.plan.inputs[column] {
            Input::Stored(place) => place,
            Input::Computed(_) => unreachable!("a kernel computes its formulas itself"),
        }
    }
}
