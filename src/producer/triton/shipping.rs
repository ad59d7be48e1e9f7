//! A kernel's group holds the absolute path of each file. Nothing else needs changing after a move.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use serde_json::Value;
use walkdir::WalkDir;

use super::Triton;
use super::kernel::{Group, Home};
use super::names::{GROUP, role};
use super::proof::leads_to;
use crate::format::shipping::{
    AS_IS, Arrival, Change, Packing, Placement, Refusal, Rules, Shipping, read,
};
use crate::format::{Format, with_role};
use crate::fs::{Dir, last_name, path_from_env};
use crate::parse::json;
use crate::producer::inductor::Inductor;
use crate::text;

impl Shipping for Triton {
    fn rules(&self) -> Rules {
        Rules { is_directory: |_| true, ..Rules::DEFAULT }
    }

    fn describe(&self, packing: &mut Packing) -> Result<(), String> {
        let (options, context) = (packing.entry.values("option"), packing.context);
        let names_a_file = |it: &&str| it.starts_with("ir_override=") && !it.ends_with("=null");
        if options.iter().any(names_a_file) {
            packing.record(
                AS_IS,
                Some("its code came from a file, of which its key has only the name"),
            );
        } else if with_role(packing.listed, GROUP).next().is_some() {
            let why = || context.memo::<Override>().0.get_or_init(why_overridden).clone();
            packing.record_of_build(AS_IS, why);
        }
        Ok(())
    }

    /// Inductor has Triton keep a cache for each device in `triton/<number>`.
    fn place(&self, arrival: &Arrival, placement: &mut Placement) -> Result<(), Refusal> {
        let dir = arrival.entry.dir.as_path();
        let device =
            dir.file_name().filter(|it| it.to_str().is_some_and(|it| it.parse::<u8>().is_ok()));
        let is_inductors = dir.parent().is_some_and(|it| it.ends_with("triton"));
        if let Some(device) = device.filter(|_| is_inductors && arrival.wants_known_place())
            && self.about().location.variable.and_then(path_from_env).is_none()
        {
            let root = Inductor.about().location.known_places().next();
            *placement = arrival.known_place(root, Path::new("triton").join(device));
        }
        Ok(())
    }

    fn rewrite(
        &self,
        arrival: &Arrival,
        placement: &Placement,
        dir: &Dir,
    ) -> Result<Vec<Change>, Refusal> {
        Ok(rewrite_groups(arrival, placement, dir)?)
    }
}

#[derive(Default)]
struct Override(OnceLock<Option<String>>);

/// Triton stores a kernel that was edited by hand under the ordinary key, with no sign of the edit.
fn why_overridden() -> Option<String> {
    let is_set = std::env::var("TRITON_KERNEL_OVERRIDE")
        .is_ok_and(|it| !["", "0", "false", "off", "no", "n"].contains(&&*it.to_lowercase()));
    let home = path_from_env("TRITON_HOME").or_else(std::env::home_dir);
    let edits =
        path_from_env("TRITON_OVERRIDE_DIR").or_else(|| Some(home?.join(".triton/override")));
    let has_files = |dir: &PathBuf| {
        WalkDir::new(dir).max_depth(2).into_iter().flatten().any(|it| it.file_type().is_file())
    };
    let sign = match edits.filter(has_files) {
        _ if is_set => "TRITON_KERNEL_OVERRIDE is set".into(),
        edits => format!("{} holds edited kernels", text::path(&edits?)),
    };
    Some(format!("{sign}, and Triton stores an edited kernel under the ordinary key"))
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
        let stays = arrival.home.is_some()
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
