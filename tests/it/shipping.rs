//! `pack`, `unpack` and `relocate` on sample caches.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::caches::{self, findings, sample};
use crate::support::manifest::{LAYOUT_3, write_entry};
use crate::support::{HOUR, Scratch, copy_tree, files_under, items, repo, run, strings};

/// A tree `all` with a cache of every format, and the sources of Numba's.
pub fn every_format() -> Scratch {
    let scratch = Scratch::like_the_samples();
    copy_tree(&repo("samples/machine"), &scratch.path("all"));
    copy_tree(&repo("samples/healthy"), &scratch.path("all/project"));
    caches::cupy(&scratch);
    caches::vllm(&scratch, "0123456789", &caches::artifact(), "{}");
    scratch.write("blob", "contents");
    scratch.run("put all/store key blob").exits(0);
    for dir in ["cupy", "vllm"] {
        fs::rename(scratch.path(dir), scratch.path("all").join(dir)).unwrap();
    }
    scratch.age_all(HOUR);
    scratch
}

/// Numba's entries are installed only where their source is.
pub fn add_source(scratch: &Scratch, dir: &str) {
    scratch.write(format!("{dir}/project/kernels.py"), scratch.read("all/project/kernels.py"));
}

pub fn contents(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entry = |file: PathBuf| (file.strip_prefix(dir).unwrap().into(), fs::read(&file).unwrap());
    files_under(dir).into_iter().map(entry).collect()
}

fn formats(entries: &Value) -> Vec<&str> {
    let mut formats = strings(entries, "format");
    formats.sort_unstable();
    formats.dedup();
    formats
}

#[test]
fn every_format_arrives_sound_and_sealed() {
    let scratch = every_format();
    let packed = scratch.json("pack --as-is all -o archive");
    let all = ["cupy", "inductor", "jax", "native", "nautilus", "numba", "triton", "vllm", "warp"];
    assert_eq!((formats(&packed["packed"]), items(&packed["skipped"]).len()), (all.into(), 0));
    add_source(&scratch, "there");
    let before = contents(&scratch.root);
    let planned = scratch.run("unpack --dry-run --json archive there").exits(0).json();
    assert_eq!(contents(&scratch.root), before);

    let unpacked = scratch.run("unpack --json archive there").exits(0).json();
    assert_eq!(strings(&unpacked["installed"], "id"), strings(&planned["installed"], "id"));
    let mut ids = [&unpacked["installed"], &scratch.json("inspect there")["entries"]]
        .map(|it| strings(it, "id").into_iter().map(String::from).collect::<Vec<_>>());
    ids.iter_mut().for_each(|ids| ids.sort());
    assert!(ids[0] == ids[1] && ids[0].len() == items(&packed["packed"]).len());
    assert_eq!(findings(&scratch, "there"), [""; 0]);
    scratch.run("verify --strict --sealed there").exits(0);

    let installed = contents(&scratch.path("there"));
    let again = scratch.run("unpack --json archive there").exits(0).json();
    assert!(
        items(&again["installed"]).is_empty() && items(&again["skipped"]).len() == ids[0].len()
    );
    assert_eq!(contents(&scratch.path("there")), installed);
    assert_eq!(scratch.run("get there/store key").exits(0).stdout, "contents");
}

#[test]
fn the_same_entries_give_the_same_bytes() {
    let scratch = every_format();
    scratch.run("pack --as-is all -o first").exits(0);
    scratch.age_all(9 * HOUR);
    scratch.write("all/jax/notes.txt", "foreign");
    fs::write(
        caches::file_with(&scratch.path("all/jax"), "-atime"),
        1_700_000_000_000_000_000u64.to_le_bytes(),
    )
    .unwrap();
    scratch.run("get all/store key").exits(0);
    let second =
        scratch.cachectl("pack --as-is all -o -").env("RAYON_NUM_THREADS", "5").output().unwrap();
    assert!(second.stdout == scratch.read("first") && second.stderr.starts_with(b"Packed"));
}

#[test]
fn only_sound_entries_are_packed() {
    let scratch = Scratch::with_sample("damaged");
    let packed = scratch.run("pack --as-is project -o archive --json").exits(1).json();
    let reasons = strings(&packed["skipped"], "why").join("\n");
    assert!(
        ["bad-bytecode", "lone-wrapper", "old-code", "source-changed"]
            .iter()
            .all(|it| reasons.contains(it))
    );
    assert!(reasons.contains("tied to kernels.discount"), "{reasons}");
    let scratch = Scratch::with_sample("healthy");
    let selected = scratch.json("pack --as-is project -o archive --where function=add");
    assert_eq!(strings(&selected["packed"], "format"), ["numba"; 4]);
    scratch.run("pack --as-is project --format files -o other").exits(2).says("cannot be shipped");
    scratch.run("pack -o other").exits(2).says("give one PATH");
    assert_eq!(
        files_under(&scratch.root).iter().filter(|it| it.parent() == Some(&scratch.root)).count(),
        1
    );
}

#[test]
fn a_copy_is_mended_in_place_or_for_its_mount_point() {
    let scratch = every_format();
    // The samples' paths are relative, and this makes them absolute.
    scratch.run("relocate all --as elsewhere").exits(0);
    scratch.run("relocate all").exits(0);
    copy_tree(&scratch.path("all"), &scratch.path("copy é"));
    let relocate = |flags: &str| {
        run(scratch.cachectl(&format!("relocate --json {flags}")).arg("copy é")).exits(0).json()
    };
    run(scratch.cachectl("verify").arg("copy é")).says("`cachectl relocate '");
    let before = contents(&scratch.root);
    assert_eq!(formats(&relocate("--dry-run")["relocated"]), ["triton", "vllm"]);
    assert_eq!(contents(&scratch.root), before);
    relocate("");
    assert!(items(&relocate("")["relocated"]).is_empty());
    fs::remove_dir_all(scratch.path("all")).unwrap();
    let verified =
        run(scratch.cachectl("verify --json --strict --sealed").arg("copy é")).exits(0).json();
    assert!(items(&verified["entries"]).is_empty(), "{verified}");

    relocate(&format!("--as {}", scratch.path("mounted").display()));
    fs::rename(scratch.path("copy é"), scratch.path("mounted")).unwrap();
    assert_eq!(findings(&scratch, "--sealed mounted"), [""; 0]);
}

#[test]
fn known_places_are_those_of_each_machine() {
    let (here, there) = (Scratch::like_the_samples(), Scratch::like_the_samples());
    copy_tree(&repo("samples/machine/triton"), &here.path(".triton/cache"));
    copy_tree(&repo("samples/machine/warp"), &here.path(".cache/warp"));
    sample(&here, "machine/inductor");
    sample(&here, "machine/jax");
    copy_tree(&repo("samples/machine/triton"), &here.path("inductor/triton/0"));
    let mut pack = here.cachectl("pack --all -o");
    pack.arg(there.path("archive")).env("TMPDIR", &here.root);
    run(pack.envs([("TORCHINDUCTOR_CACHE_DIR", "inductor"), ("JAX_COMPILATION_CACHE_DIR", "jax")]))
        .exits(0);

    let mut unpack = there.cachectl("unpack archive --all");
    unpack.envs([
        ("TMPDIR", &*there.root),
        ("USER", "me".as_ref()),
        ("WARP_CACHE_PATH", "warp".as_ref()),
    ]);
    run(&mut unpack).exits(1).says("set JAX_COMPILATION_CACHE_DIR");
    let caches = there.json("stats .");
    let mut places: Vec<_> = strings(&caches["caches"], "path")
        .iter()
        .map(|it| Path::new(it).strip_prefix(&there.root).unwrap().to_owned())
        .collect();
    places.sort();
    assert_eq!(
        places,
        [".triton/cache", "torchinductor_me", "torchinductor_me/triton/0", "warp/1.20.1"]
            .map(PathBuf::from)
    );
    assert_eq!(findings(&there, "--sealed --strict ."), [""; 0]);
}

#[test]
fn damage_is_replaced_and_what_a_producer_may_be_writing_stays() {
    let scratch = every_format();
    scratch.run("pack all --format triton --format cupy --format inductor -o archive").exits(0);
    scratch.run("unpack archive there").exits(0);
    caches::halve(&caches::file_with(&scratch.path("there/cupy"), "b.cubin"));
    caches::remove(&caches::file_with(&scratch.path("there/triton"), "__grp__"));
    caches::remove(&caches::file_with(&scratch.path("there/inductor"), ".main.so"));
    let lock =
        fs::File::open(caches::file_with(&scratch.path("there/inductor"), "locks/ca3")).unwrap();
    lock.lock().unwrap();
    let before = contents(&scratch.path("there"));
    let unpack = || scratch.run("unpack archive there").exits(1);
    unpack().says("Installed 1 entry (cupy)").says("are in the way").says("holds its lock");
    let after = contents(&scratch.path("there"));
    let changed = Vec::from_iter(after.keys().filter(|&file| before[file] != after[file]));
    assert!(
        changed.len() == 2 && after[changed[1]] == scratch.read(Path::new("all").join(changed[1]))
    );
    drop(lock);
    unpack().says("Installed 1 entry (inductor)");
}

#[test]
fn no_link_in_the_target_is_followed() {
    let scratch = every_format();
    scratch.run("pack all --format triton --format inductor -o archive").exits(0);
    fs::create_dir_all(scratch.path("there/inductor")).unwrap();
    fs::create_dir(scratch.path("outside")).unwrap();
    symlink("../outside", scratch.path("there/triton")).unwrap();
    symlink("../../outside", scratch.path("there/inductor/fxgraph")).unwrap();
    scratch.run("unpack archive there").exits(2).says("cannot install");
    assert_eq!(fs::read_dir(scratch.path("outside")).unwrap().count(), 0);
}

#[test]
fn private_caches_stay_private_and_odd_names_survive() {
    let scratch = Scratch::new();
    write_entry(&scratch, LAYOUT_3, "key");
    let odd = Path::new(OsStr::from_bytes(b"tree/100% caf\xe9\n")).join("long".repeat(60));
    copy_tree(&repo("samples/machine/warp"), &scratch.path(&odd).join("warp"));
    scratch.run("pack . -o archive").exits(0).says("Packed 2 entries");
    scratch.run("unpack archive there").exits(0);
    assert!(scratch.path("there").join(odd).join("warp/1.20.1").is_dir());
    let manifest = caches::file_with(&scratch.path("there"), ".manifest");
    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!((mode(&manifest), mode(manifest.parent().unwrap())), (0o600, 0o700));
    scratch.run("verify --sealed there").exits(0);
}

/// These were written by the first release that has the format, and are never written again.
#[test]
fn version_1_still_opens() {
    let scratch = Scratch::new();
    scratch.write("there/kernels.py", fs::read(repo("samples/healthy/kernels.py")).unwrap());
    let unpack = |flags: &str| {
        run(scratch
            .cachectl(&format!("unpack --json {flags}"))
            .arg(repo("tests/data/archive-v1.tar.zst"))
            .arg("there"))
    };
    assert_eq!(formats(&unpack("--dry-run").exits(1).json()["skipped"]), ["numba"]);
    assert_eq!(
        formats(&unpack("--as-is").exits(0).json()["installed"]),
        ["native", "numba", "triton"]
    );
    copy_tree(&repo("tests/data/seal-v1"), &scratch.path("sealed"));
    scratch.run("verify --sealed there sealed").exits(0);
    scratch.write("sealed/kernels.py", "# Another source.");
    scratch.run("relocate --as-is sealed").exits(1).says("kernels.py differs from the source");
}

#[test]
#[ignore = "needs root"]
fn root_installs_for_the_owner_of_the_directory() {
    let scratch = every_format();
    let script = r#"$0 pack all --format triton -o archive; mkdir -m 1777 there; chown 4711 there
        $0 unpack archive there; test -z "$(find there ! -user 4711)$(find there -type d ! -perm 1777)"
        chown -R "$(stat -c %u .)" there archive"#;
    run(&mut scratch.as_root(script)).exits(0);
}

#[test]
#[ignore = "needs root"]
fn new_directories_are_their_nearest_parents_owners() {
    let scratch = every_format();
    let script = r#"$0 pack all --format triton -o archive; mkdir home homes homes/triton
        chown 4711:4712 home homes/triton; $0 unpack archive home/.cache/new; $0 unpack archive homes
        test -z "$(find home homes/triton ! -user 4711 -o ! -group 4712)"
        chown -R "$(stat -c %u .)" home homes archive"#;
    run(&mut scratch.as_root(script)).exits(0);
}

#[test]
fn numbas_own_cache_is_only_shipped_as_it_is() {
    let scratch = every_format();
    let packed =
        scratch.run("pack all -o archive").exits(1).says("use `run --exact`, or add --as-is");
    assert_eq!(packed.stdout.matches("skipped").count(), 1, "{}", packed.stdout);
    assert!(!formats(&scratch.json("inspect archive")["entries"]).contains(&"numba"));
    let before = scratch.read("archive");
    scratch.run("pack all --format numba -o archive").exits(1).says("was not written");
    assert!(scratch.read("archive") == before);
}

#[test]
fn an_archive_is_looked_at_like_a_cache() {
    let scratch = every_format();
    let packed = scratch.json("pack --as-is all -o archive");
    let before = contents(&scratch.root);
    let (stats, listed) = (scratch.json("stats archive"), scratch.json("inspect archive"));
    assert_eq!((&stats["bytes"], &stats["files"]), (&packed["bytes"], &packed["files"]));
    let names = |entries| std::collections::BTreeSet::from_iter(strings(entries, "name"));
    assert_eq!(names(&listed["entries"]), names(&packed["packed"]));
    assert_eq!(scratch.verdicts("--where function=add archive"), ["kernels.add-8.py311 ok"]);
    scratch.run("verify --strict archive").exits(0).says("by hash");
    scratch.run("clear --yes archive").exits(2).says("it is a file");
    assert!(contents(&scratch.root) == before);

    caches::change(&scratch.path("archive"), |bytes| bytes.truncate(bytes.len() - 99));
    scratch.run("verify archive").exits(1).says("bad-archive");
}

#[test]
fn the_report_never_ends_up_in_the_archive() {
    let scratch = Scratch::with_sample("machine/warp");
    let file = fs::File::create(scratch.path("archive")).unwrap();
    run(scratch.cachectl("pack project -o /dev/stdout").stdout(file)).exits(0).says("Packed");
    scratch.run("unpack archive there").exits(0);
}

#[test]
fn only_the_exact_store_has_a_known_place() {
    let scratch = every_format();
    scratch.run("pack all/store -o archive").exits(0);
    scratch.run("unpack archive --all").exits(1).says("give a directory");
    assert!(!scratch.path(".cache").exists());
}
