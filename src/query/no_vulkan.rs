//! Takes the place of the Vulkan back end in a build without it. No device can be opened, so none
//! of this runs.

use super::backend::Executor;
use super::groups::Groups;
use super::task::{Aggregation, Predicate};
use crate::scan::{Sheet, Table};

pub(super) enum Device {}
#[derive(Default)]
pub(super) struct DeviceTable {}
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

    pub fn bytes_for(&self, _: &Sheet) -> u64 {
        match *self {}
    }

    pub fn session(
        &self,
        _: &DeviceTable,
        _: &Table,
        _: &[Option<usize>],
    ) -> Result<Session<'_>, String> {
        Ok(Session(self))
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

impl Executor for Session<'_> {
    type Error = String;

    fn select(&self, _: &Table, _: &Predicate, _: usize) -> Result<Vec<u32>, String> {
        match *self.0 {}
    }

    fn aggregate(&self, _: &Table, _: &Predicate, _: &Aggregation) -> Result<Vec<Groups>, String> {
        match *self.0 {}
    }
}
