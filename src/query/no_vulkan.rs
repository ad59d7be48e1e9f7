//! Takes the place of the Vulkan back end in a build without it. No device can be opened, so none
//! of these types has a value.

use super::backend::Executor;
use super::groups::Groups;
use super::task::{Aggregation, Predicate};
use crate::scan::Table;

pub(super) enum Device {}
pub(super) enum DeviceTable {}
pub(super) struct Session<'a>(&'a Device);

impl Device {
    pub fn open(_accept_software: bool) -> Result<Self, String> {
        Err("this cachectl was built without the vulkan feature".into())
    }

    pub fn name(&self) -> &str {
        match *self {}
    }

    pub fn is_lost(&self) -> bool {
        match *self {}
    }

    pub fn upload(&self, _: &Table) -> Result<DeviceTable, String> {
        match *self {}
    }

    pub fn session(&self, _: &DeviceTable) -> Session<'_> {
        Session(self)
    }

    pub fn pipeline_cache_key(&self) -> String {
        match *self {}
    }

    pub fn load_pipeline_cache(&mut self, _: &[u8]) {
        match *self {}
    }

    pub fn changed_pipeline_cache(&self) -> Option<Vec<u8>> {
        match *self {}
    }
}

impl DeviceTable {
    pub fn own_bytes(&self) -> u64 {
        match *self {}
    }
}

impl Executor for Session<'_> {
    type Error = String;

    fn select(&self, _: &Table, _: &Predicate, _: usize) -> Result<Vec<u32>, String> {
        match *self.0 {}
    }

    fn aggregate(&self, _: &Table, _: &Predicate, _: &Aggregation) -> Result<Vec<Groups>, String> {
        match *self.0 {}
    }
}
