//! A key hashes the cache's path together with a program's text that the entry does not hold, so
//! no rewrite exists.

use std::path::Path;

use super::{Jax, LOCK_FILE, NAME, is_limit_set};
use crate::format::shipping::{Arrival, Change, Packing, Placement, Refusal, Shipping};
use crate::format::{ByPath, Role, has_role};
use crate::fs::{Dir, spelled_canonically};
use crate::text;
use crate::units::Nanos;

/// From this release on, the path is in no key.
const MOVES_SINCE: (u32, u32) = (0, 12);

const HAS_ATIME: &str = "atime";

impl Shipping for Jax {
    fn describe(&self, packing: &mut Packing) -> Result<(), String> {
        let context = packing.context;
        packing.record("directory", packing.entry.values("directory").pop());
        packing.record(HAS_ATIME, has_role(packing.listed, Role::STAMP).then_some("yes"));
        packing.record_of_build("version", || context.version_of(NAME).map(Into::into));
        Ok(())
    }

    fn place(&self, arrival: &Arrival, placement: &mut Placement) -> Result<(), Refusal> {
        let (built, here) = (arrival.entry.fact("version"), arrival.context.version_of(NAME));
        if let Some((built, here)) = built.zip(here).filter(|(built, here)| built != here) {
            return Err(format!("it is from JAX {built}, and the interpreter has {here}").into());
        }
        let Some(home) =
            arrival.entry.fact("directory").map(Path::new).filter(|it| it.is_absolute())
        else {
            return Ok(());
        };
        let release = here.or(built).and_then(text::release);
        let leads_here =
            spelled_canonically(home) == spelled_canonically(&placement.cache_seen_as());
        if leads_here || release >= Some(MOVES_SINCE) {
            return Ok(());
        }
        let newer = if release.is_none() { ". For JAX 0.12 or later, give --python" } else { "" };
        Err(format!(
            "it was written in {}, and that path is a part of its key. Use the cache at that path, or \
             set JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES=none both where it is built and where it is used{newer}",
            text::path(home)
        )
        .into())
    }

    /// With a size limit, one entry without an `-atime` file keeps JAX from storing any other.
    fn rewrite(
        &self,
        arrival: &Arrival,
        placement: &Placement,
        _: &Dir,
    ) -> Result<Vec<Change>, Refusal> {
        #[derive(Clone)]
        struct HasLimit(bool);
        let (cache, key) = (placement.cache(), &*arrival.entry.key);
        let has_limit = || {
            arrival
                .context
                .memo::<ByPath<HasLimit>>()
                .get(&cache, || HasLimit(shows_a_limit(&cache)))
                .0
        };
        let has_suffix = *arrival.entry.files[0].name != *key;
        if arrival.home.is_some()
            || !has_suffix
            || !(arrival.entry.fact(HAS_ATIME).is_some() || has_limit())
        {
            return Ok(Vec::new());
        }
        let now = Nanos::now().0.to_le_bytes();
        Ok(vec![Change {
            file: None,
            name: [key, b"-atime"].concat().into(),
            bytes: Some(now.into()),
        }])
    }
}

fn shows_a_limit(cache: &Path) -> bool {
    let is_sign = |name: &[u8]| name == LOCK_FILE || name.ends_with(b"-atime");
    let mut files = cache.read_dir().into_iter().flatten().flatten();
    is_limit_set() || files.any(|file| is_sign(file.file_name().as_encoded_bytes()))
}
