//! Takes the place of the Vulkan back end in a build without it. No device can be opened, so none
//! of this runs.

use super::backend::Executor;
use super::gpu::{Costs, Request};
use super::groups::Groups;
use super::task::{Aggregation, Predicate};
use crate::query::scan::Table;

pub(super) enum Device {}
#[derive(Default)]
pub(super) struct DeviceTable {}
pub(super) struct Session<'a>(&'a Device);

pub(super) fn may_have_hardware() -> bool {
    true
}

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

    pub fn clear_kernels(&self) {
        match *self {}
    }
}

impl DeviceTable {
    pub fn bytes(&self) -> u64 {
        0
    }
}

impl<'a> Session<'a> {
    pub fn new(device: &'a Device, _: Request) -> Self {
        Self(device)
    }

    pub fn costs(self) -> Costs {
        match *self.0 {}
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
