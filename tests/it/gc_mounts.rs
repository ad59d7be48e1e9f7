//! What `gc` says about the disk, on file systems that do not free or record what they seem to.

use std::time::SystemTime;

use serde_json::{Value, json};

use crate::support::{HOUR, Ran, Scratch, items, run, set_times};

const ENTRIES: usize = 40;
const ENTRY_BYTES: u64 = 1 << 20;

/// Runs a script in its own mount namespace, beside a cache in `seed/` of entries that are a day old.
fn with_mounts(script: &str) -> Ran {
    let (scratch, mut random) = (Scratch::new(), fastrand::Rng::with_seed(1));
    for number in 0..ENTRIES {
        let mut bytes = vec![0; ENTRY_BYTES as usize];
        random.fill(&mut bytes);
        bytes[..4].copy_from_slice(b"ML\xefR");
        scratch.write(format!("seed/{number:016x}.mlirbc"), bytes);
    }
    scratch.age_all(24 * HOUR);
    let script = format!(
        r#"mkdir m
        image() {{ truncate -s 256M image; "$@" image >/dev/null 2>&1; mount -o loop image m; }}
        available() {{ sync -f m; df -B1 --output=avail m | tail -1; }}
        {script}"#
    );
    run(&mut scratch.as_root(&script))
}

fn assert_stalled(outcome: &Value) {
    assert_eq!(
        (&outcome["free_space"][0]["stalled"], &outcome["unmet"][0]["budget"]),
        (&json!(true), &json!("min-free"))
    );
    assert!(items(&outcome["removed"]).len() <= 4, "{outcome}");
    assert!(outcome["freed_bytes"].as_u64().unwrap() < ENTRY_BYTES / 2, "{outcome}");
}

const OVERLAY: &str = "mount -t tmpfs -o size=100m none m; mkdir m/upper m/work m/top; cp -a seed m
    mount -t overlay -o lowerdir=$PWD/m/seed,upperdir=$PWD/m/upper,workdir=$PWD/m/work none m/top";

#[test]
#[ignore = "needs root and overlayfs"]
fn an_images_layer_frees_nothing_and_records_no_reads() {
    let trim =
        |flag| with_mounts(&format!(r#"{OVERLAY}; "$0" gc --json --min-free 80M {flag} m/top"#));
    assert_eq!(trim("").exits(1).json()["kept"][0]["why"], "no-access-time");
    assert_stalled(&trim("--clock mtime").exits(1).json());
    let only_new_files =
        r#"cp -a seed m/top/new; touch -d yesterday m/top/new/*; "$0" gc --max-age 1h m/top/new"#;
    with_mounts(&format!("{OVERLAY}; {only_new_files}")).exits(0).says("Left: 0 entries");
}

#[test]
#[ignore = "needs root and btrfs"]
fn a_snapshot_frees_nothing() {
    let script = r#"image mkfs.btrfs; btrfs -q subvolume create m/a; cp -a seed m/a
        btrfs -q subvolume snapshot m/a m/snapshot
        "$0" gc --json --min-free $(($(available) + 20000000)) m/a"#;
    assert_stalled(&with_mounts(script).exits(1).json());
}

#[test]
#[ignore = "needs root and btrfs"]
fn two_subvolumes_are_one_file_system() {
    for flag in ["--dry-run", ""] {
        let script = format!(
            r#"image mkfs.btrfs; for v in a b; do btrfs -q subvolume create m/$v; cp -a seed m/$v; done
            "$0" gc --json {flag} --min-free $(($(available) + 10000000)) m/a m/b"#
        );
        let outcome = with_mounts(&script).exits(0).json();
        assert_eq!(
            (items(&outcome["removed"]).len(), items(&outcome["free_space"]).len()),
            (10, 1)
        );
    }
}

#[test]
#[ignore = "needs root and ext4"]
fn the_reserve_is_refilled_first() {
    let script = r#"image mkfs.ext4 -m 10; cp -a seed m; fallocate -l $(($(available) + 15000000)) m/filler
        "$0" gc --json --min-free 5M m; [ $(available) -ge 5242880 ]"#;
    let outcome = with_mounts(script).exits(0).json();
    assert_eq!(outcome["free_space"][0]["before_bytes"], 0);
    assert!((19..=22).contains(&items(&outcome["removed"]).len()), "{outcome}");
}

#[test]
#[ignore = "needs root"]
fn a_percentage_and_file_systems_without_a_size() {
    let gc = r#"none m; cp -a seed m; "$0" gc --json --min-free 70% m"#;
    let outcome = with_mounts(&format!("mount -t tmpfs -o size=100m {gc}")).exits(0).json();
    assert_eq!(
        (items(&outcome["removed"]).len(), &outcome["free_space"][0]["after_bytes"]),
        (10, &json!(70 << 20))
    );
    for kind in ["ramfs", "tmpfs -o size=0"] {
        let ran = with_mounts(&format!("mount -t {kind} {gc}")).exits(2).says("reports no size");
        assert_eq!(ran.json()["remaining_entries"], ENTRIES);
    }
    Scratch::new().run("gc --min-free 101% .").exits(2).says("from 0% to 100%");
}

#[test]
#[ignore = "needs root and setpriv"]
fn our_own_read_is_no_use() {
    let scratch = Scratch::new();
    let (blob, then) =
        (scratch.write("0123456789abcdef.mlirbc", b"ML\xefR"), SystemTime::now() - 48 * HOUR);
    set_times(&blob, then, then);
    let script = r#"chown 12345 "$1"; setpriv --bounding-set=-fowner --inh-caps=-fowner "$0" gc --broken --max-age 9d ."#;
    run(scratch.as_root(script).arg(&blob))
        .exits(0)
        .says("1 broken")
        .says("moved their access times");
    assert!(!blob.exists());
}
