//! Removes an entry beside a producer that takes no lock of its own.

use super::names::WRAPPER_PREFIX;
use crate::format::Shape;
use crate::format::removal::Remover;
use crate::format::shelf::RemovalStatus;
use crate::fs::Meta;

pub fn remove(entry: &mut Remover) -> Result<(), RemovalStatus> {
    let name = entry.item.name;
    if entry.item.shape == Shape::Temporary {
        return entry.remove();
    }
    if entry.may_have_new_names() {
        entry.check_not_added(&[WRAPPER_PREFIX, name, b".nbi"].concat())?;
        entry.check_not_added(&[name, b".nbi"].concat())?;
        entry.check_not_added(&[name, b".nbi.lock"].concat())?;
    }
    entry.remove()?;
    if entry.may_have_new_names() && !entry.is_dry_run() {
        remove_late_wrapper(entry)
    } else {
        Ok(())
    }
}

/// A process that had loaded the kernel may have written its wrapper since.
fn remove_late_wrapper(entry: &mut Remover) -> Result<(), RemovalStatus> {
    let (dir, name) = (entry.dir, entry.item.name);
    let wrapper_file = |suffix: &str| {
        let file = [WRAPPER_PREFIX, name, suffix.as_bytes()].concat();
        dir.stat(&file).ok().filter(Meta::is_regular).map(|meta| (file, meta))
    };
    let index = wrapper_file(".nbi").filter(|_| dir.stat([name, b".nbi"].concat()).is_err());
    let Some(index) = index else { return Ok(()) };
    let data = (1..).map_while(|number| wrapper_file(&format!(".{number}.nbc")));
    data.chain([index]).try_for_each(|(file, meta)| entry.unlink_new_file(&file, &meta))
}
