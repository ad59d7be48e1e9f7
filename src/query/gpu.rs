//! Whether an engine has a Vulkan device, and if not, why. Every `String` error here is a reason
//! for a query to run on the CPU.

use super::Backend;
use super::plan::{Input, Plan};
use super::vulkan::{Device, DeviceTable, Session};
use crate::scan::{Sheet, Table};
use crate::{Error, ErrorKind, Result, Store};

/// A table on the device, or why it is not there.
pub(super) type Resident = Result<DeviceTable, String>;

pub(super) struct Gpu {
    device: Result<Device, String>,
    why_used: &'static str,
}

impl Gpu {
    pub fn open(backend: Backend) -> Result<Self> {
        Ok(match backend {
            Backend::Cpu => Self { device: Err("it was asked for".into()), why_used: "" },
            Backend::Auto => {
                Self { device: Device::open(false), why_used: "there is a hardware GPU" }
            }
            Backend::Vulkan => {
                let device = Device::open(true)
                    .map_err(|cause| Error::new(ErrorKind::Unsupported, "use", "Vulkan", cause))?;
                Self { device: Ok(device), why_used: "it was asked for" }
            }
        })
    }

    pub fn name(&self) -> Option<&str> {
        self.device.as_ref().ok().map(Device::name)
    }

    pub fn is_lost(&self) -> bool {
        self.device.as_ref().is_ok_and(Device::is_lost)
    }

    fn working(&self) -> Result<&Device, String> {
        if self.is_lost() {
            Err("the Vulkan device was lost".into())
        } else {
            Ok(self.device.as_ref()?)
        }
    }

    /// A place for a sheet's columns on the device, and the memory that all of them would take there.
    pub fn warm(&self, sheet: &Sheet) -> (Resident, u64) {
        match self.working() {
            Ok(device) => (Ok(DeviceTable::default()), device.bytes_for(sheet)),
            Err(reason) => (Err(reason), 0),
        }
    }

    /// With the reason to use it.
    pub fn executor<'a>(
        &'a self,
        resident: &Resident,
        plan: &Plan,
        table: &Table,
    ) -> Result<(Session<'a>, String), String> {
        let (device, resident) = (self.working()?, resident.as_ref()?);
        plan.needs_cpu().map_or(Ok(()), Err)?;
        let place = |input: &Input| if let Input::Stored(at) = input { Some(*at) } else { None };
        let places: Vec<_> = plan.inputs.iter().map(place).collect();
        Ok((device.session(resident, table, &places)?, self.why_used.into()))
    }

    pub fn load_pipelines(&mut self, store: Option<&Store>) {
        // A pipeline cache that cannot be read only costs the time to compile again.
        if let (Ok(device), Some(store)) = (&mut self.device, store)
            && let Ok(Some(stored)) = store.get(&device.pipeline_cache_key())
        {
            device.load_pipeline_cache(stored.blob());
        }
    }

    pub fn save_pipelines(&self, store: Option<&Store>) -> Result<()> {
        if let (Ok(device), Some(store)) = (self.working(), store)
            && let Some(data) = device.changed_pipeline_cache()
        {
            store.put(&device.pipeline_cache_key(), &data)?;
        }
        Ok(())
    }
}
