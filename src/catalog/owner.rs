//! The attribute `owner`: the users who own an entry's files.

use std::cell::RefCell;

use foldhash::HashMap;

use crate::format::CacheFile;

pub(crate) const OWNER: &str = "owner";

thread_local! {
    /// A lookup can ask a directory server, so each user is looked up once.
    static NAMES: RefCell<HashMap<u32, String>> = RefCell::default();
}

/// Each owner's name, or the number of one who has no name here.
pub(super) fn owners(files: &[CacheFile]) -> Vec<String> {
    let mut ids: Vec<_> = files.iter().map(|file| file.meta.owner).collect();
    ids.sort_unstable();
    ids.dedup();
    let look_up = |&id: &u32| match uzers::get_user_by_uid(id) {
        Some(user) => user.name().to_string_lossy().into_owned(),
        None => id.to_string(),
    };
    NAMES.with_borrow_mut(|names| {
        ids.into_iter().map(|id| names.entry(id).or_insert_with_key(look_up).clone()).collect()
    })
}
