//! A kernel's group holds the absolute path of each file. Nothing else needs changing after a move.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::Triton;
use super::kernel::{Group, Home};
use super::names::{GROUP, role};
use super::proof::leads_to;
use crate::format::shipping::{Arrival, Change, Placement, Rules, Shipping, read};
use crate::format::{Format, path_from_env};
use crate::fs::{Dir, last_name};
use crate::manifest::ManifestEntry;
use crate::parse::json;
use crate::producer::inductor::Inductor;
use crate::{entry, text};

impl Shipping for Triton {
    fn rules(&self) -> Rules {
        Rules { mends: &[entry::MOVED, "copied"], is_directory: |_| true, ..Rules::DEFAULT }
    }

    /// Inductor has Triton keep a cache for each device in `triton/<number>`.
    fn known_place(
        &self,
        format: &dyn Format,
        entry: &ManifestEntry,
    ) -> Option<(PathBuf, PathBuf)> {
        let (dir, own) = (entry.dir.as_path(), &format.about().location);
        let device =
            dir.file_name().filter(|it| it.to_str().is_some_and(|it| it.parse::<u8>().is_ok()));
        let is_moved = own.variable.and_then(path_from_env).is_some();
        match device.filter(|_| !is_moved && dir.parent().is_some_and(|it| it.ends_with("triton")))
        {
            Some(device) => Some((
                Inductor.about().location.known_places().next()?,
                Path::new("triton").join(device),
            )),
            None => Some((own.known_places().next()?, PathBuf::new())),
        }
    }

    fn rewrite(
        &self,
        arrival: &Arrival,
        placement: &Placement,
        dir: &Dir,
    ) -> Result<Vec<Change>, String> {
        rewrite_groups(arrival, placement, dir)
    }
}

/// Points every group among an entry's files at the files beside it.
pub(crate) fn rewrite_groups(
    arrival: &Arrival,
    placement: &Placement,
    dir: &Dir,
) -> Result<Vec<Change>, String> {
    let mut changes = Vec::new();
    for (at, file) in arrival.entry.files.iter().enumerate() {
        let Some(below) = file.name.as_path().parent() else { continue };
        if role(last_name(&file.name)) != Some(GROUP) {
            continue;
        }
        let (bytes, home) = (read(dir, &file.name)?, placement.cache_seen_as().join(below));
        let Ok(Group { home: Home::At(old), .. }) = Group::parse(&bytes) else { continue };
        // A path that leads here through a link is as good as ours, unless the cache is to move.
        let stays = arrival.is_there
            && placement.root_seen_as.canonicalize().is_ok_and(|it| it == *placement.root);
        if home == Path::new(&old)
            || (stays && leads_to(old.as_ref(), &placement.cache().join(below)))
        {
            continue;
        }
        let refuse = || {
            format!(
                "{} cannot point to {}, which is not UTF-8",
                file.name.shown(),
                text::path(&home)
            )
        };
        let bytes = pointed_at(&bytes, home.to_str().ok_or_else(refuse)?);
        changes.push(Change { file: Some(at), name: file.name.clone(), bytes });
    }
    Ok(changes)
}

fn pointed_at(group: &[u8], home: &str) -> Option<Vec<u8>> {
    let mut fields = json::object(group).ok()?;
    for (name, path) in fields.get_mut("child_paths")?.as_object_mut()? {
        *path = Value::from(format!("{home}/{name}"));
    }
    // Triton reads the file in the locale's encoding, and so writes only ASCII.
    let text = serde_json::to_string(&fields).ok()?;
    if text.is_ascii() {
        return Some(text.into());
    }
    let escape = |unit: u16| match u8::try_from(unit) {
        Ok(ascii @ ..0x80) => vec![ascii],
        _ => format!("\\u{unit:04x}").into(),
    };
    Some(text.encode_utf16().flat_map(escape).collect())
}
