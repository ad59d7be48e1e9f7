//! The `gc` command that would remove the useless ones among some entries.

use cachectl::{Entry, Hold, Status};

#[derive(Default)]
pub struct Cleanup {
    pub disk_bytes: u64,
    has_any: bool,
    has_broken: bool,
    has_stale: bool,
    has_recent: bool,
}

impl Cleanup {
    /// Returns whether the command would remove the entry.
    pub fn add(&mut self, entry: &Entry) -> bool {
        let (status, hold) = (entry.status, entry.hold());
        let is_broken = matches!(status, Status::Broken | Status::Suspect);
        let is_useless = is_broken || matches!(status, Status::Stale | Status::Debris);
        if !is_useless || hold.is_some_and(|hold| hold != Hold::Recent) {
            return false;
        }
        self.disk_bytes += entry.disk_bytes;
        self.has_any = true;
        self.has_broken |= is_broken;
        self.has_stale |= status == Status::Stale;
        self.has_recent |= hold == Some(Hold::Recent);
        true
    }

    /// Without paths; `None` if there is nothing to remove.
    pub fn command(&self) -> Option<String> {
        let words = [
            (true, "gc"),
            (self.has_broken, "--broken"),
            (self.has_stale, "--stale"),
            (self.has_recent, "--keep-recent 0"),
        ];
        let words = words.into_iter().filter_map(|(is_needed, word)| is_needed.then_some(word));
        self.has_any.then(|| Vec::from_iter(words).join(" "))
    }
}
