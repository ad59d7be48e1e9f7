//! JAX's cache, mostly against the real thing on the CPU.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use flate2::write::ZlibEncoder;
use serde_json::json;

use crate::support::caches::*;
use crate::support::{HOUR, Scratch, copy_tree, items, strings};

/// Releases, each with the variables that choose its compression and its size limit.
const SETUPS: [(&str, &[&str]); 3] = [("0.4", &[]), ("0.10", &[CAP]), ("0.10", &["WITHOUT_ZSTD"])];
const CAP: &str = "JAX_COMPILATION_CACHE_MAX_SIZE";

fn program(version: &str, variables: &[&'static str]) -> Program {
    let mut program =
        Program::new(&format!("jax-{version}"), "jax_functions.py", "JAX_COMPILATION_CACHE_DIR");
    program.variables.extend(variables.iter().map(|&name| (name, "100000000".into())));
    program
}

fn key(name: &str) -> String {
    format!("jit_{name}-{}", "0".repeat(64))
}

fn write_entry(scratch: &Scratch, name: &str, seconds: u32) {
    let payload = [&seconds.to_be_bytes()[..], b"for a GPU"].concat();
    scratch.write(format!("{}-cache", key(name)), zstd::encode_all(&*payload, 1).unwrap());
}

#[test]
#[ignore = "needs JAX 0.4.30 and 0.10"]
fn each_row_of_the_damage_table() {
    for (version, variables) in SETUPS {
        let mut program = program(version, variables);
        let (all, damaged) = ("a b c d sound", "a b c d");
        assert_eq!(program.misses(all), all);
        program.scratch.run("verify --strict --expect platform=cpu cache").exits(0).says("5 ok");
        let flip: fn(&Path) = |file| change(file, |bytes| bytes[9] ^= 0x80);
        let executable = |name| {
            items(
                &program.scratch.json(&format!("inspect --where function={name} cache"))["entries"],
            )[0]["files"][0]
                .clone()
        };
        let is_zstd = variables == [CAP];
        for (name, damage) in [
            ("a", empty as fn(&Path)),
            ("b", halve),
            ("c", zero),
            ("d", if is_zstd { halve } else { flip }),
        ] {
            damage(&program.scratch.path("cache").join(executable(name).as_str().unwrap()));
        }
        program.variables.push(("LENIENT", "1".into()));
        assert_eq!(program.misses(all), damaged, "{version}");
        assert_eq!(
            findings(&program.scratch, "cache"),
            ["broken bad-executable"; 4],
            "JAX repairs none"
        );
        program.variables.pop();
        program.scratch.run("gc --broken --keep-recent 0 cache").exits(0);
        assert_eq!([program.misses(all), program.misses(all)], [damaged, ""]);
    }
}

#[test]
#[ignore = "needs JAX 0.10"]
fn records_of_use_and_a_moved_cache() {
    let mut program = program("0.10", &[CAP]);
    program.misses("a b c");
    let attrs = &program.scratch.json("inspect --where function=a cache")["entries"][0]["attrs"];
    assert_eq!((&attrs["module"], &attrs["compression"]), (&json!(["jit_a"]), &json!(["zstd"])));
    assert!(attrs["cpu"].is_array() && attrs["triple"][0].as_str().unwrap().contains("linux"));

    let name = |function: &str, suffix| {
        program.file(&format!("jit_{function}-")).to_str().unwrap().replace("-atime", suffix)
    };
    let [lone, unstamped, garbled] =
        [name("a", "-cache"), name("b", "-atime"), name("c", "-atime")];
    remove(lone.as_ref());
    remove(unstamped.as_ref());
    fs::write(garbled, "junk").unwrap();
    assert_eq!(findings(&program.scratch, "cache"), ["debris orphaned", "suspect missing-atime"]);
    assert_eq!([program.misses("b c a"), program.misses("a")], ["a", ""]);

    copy_tree(&program.scratch.path("cache"), &program.scratch.path("copy"));
    program.variables[0].1 = program.scratch.path("copy");
    assert_eq!(
        (findings(&program.scratch, "copy"), program.misses("a")),
        (vec!["ok moved".into(); 3], "a".into())
    );
}

#[test]
#[ignore = "needs JAX 0.4.30 and 0.10"]
fn compiling_beside_gc() {
    let pieces = (0..120).map(|number| format!("f{}", number % 40)).collect::<Vec<_>>().join(" ");
    for (version, variables) in SETUPS {
        let program = program(version, variables);
        program.misses("old f1 f2");
        program.scratch.age_all(2 * HOUR);
        assert!(program.beside_gc("--max-entries 0", || _ = program.misses(&pieces)) > 0);
        let hasty =
            || assert!(program.works(&pieces) || variables != [CAP], "the lock leaves no window");
        assert!(program.beside_gc("--max-entries 0 --keep-recent 0 --grace 0", hasty) > 0);
        // A hit of 0.4.30 on an entry that just went leaves an empty file.
        program.scratch.run("gc --broken --keep-recent 0 cache").exits(0);
        program.misses(&pieces);
        assert_eq!(program.misses(&pieces), "");
    }
}

#[test]
fn cost_and_recorded_use_decide_what_goes() {
    let scratch = Scratch::new();
    [("dear", 90), ("cheap", 1), ("used", 5)]
        .into_iter()
        .for_each(|(name, seconds)| write_entry(&scratch, name, seconds));
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;
    scratch.write(format!("{}-atime", key("used")), now.to_le_bytes());
    scratch.write(format!("{}-atime", key("cheap")), b"garbled!");
    scratch.age_all(48 * HOUR);
    let removed = |flags| {
        strings(&scratch.json(&format!("gc --dry-run {flags} ."))["removed"], "name").join(" ")
    };
    assert_eq!(removed("--max-age 1d"), [key("cheap"), key("dear")].join(" "));
    assert_eq!(removed("--max-entries 2 --policy cost"), key("cheap"));
    let entry = &scratch.json("inspect --where function=dear .")["entries"][0];
    assert_eq!((&entry["cost_seconds"], &entry["status"]), (&json!(90.0), &json!("suspect")));
    assert_eq!(strings(&entry["findings"], "code"), ["missing-atime"]);
}

#[test]
fn under_an_unusual_name_a_stream_must_start_with_a_compile_time() {
    let scratch = Scratch::new();
    for (module, contents) in [("layer", &b"someone's data"[..]), ("solver", b"\0\0\0\x07code")] {
        let packed = zstd::encode_all(contents, 1).unwrap();
        scratch.write(format!("{module}-{}-cache", "0".repeat(64)), packed);
    }
    let cleared = scratch.json("clear .");
    assert_eq!(strings(&cleared["removed"], "name"), [format!("solver-{}", "0".repeat(64))]);
}

#[test]
fn the_lock_is_waited_for_and_then_given_up_on() {
    let scratch = Scratch::new();
    (0..600).for_each(|number| write_entry(&scratch, &number.to_string(), 1));
    let lock = fs::File::open(scratch.write(".lockfile", "")).unwrap();
    lock.lock().unwrap();
    let start = Instant::now();
    scratch.run("clear .").exits(1).says("gave up on the lock").says("Kept 600 entries");
    assert!(start.elapsed() >= Duration::from_secs(5));
    std::thread::scope(|scope| {
        scope.spawn(|| scratch.run("clear .").exits(0).says("Removed 600 entries"));
        std::thread::sleep(Duration::from_millis(300));
        lock.unlock().unwrap();
    });
    assert!(scratch.path(".lockfile").exists());
}

#[test]
fn what_inflates_past_the_limit_is_unchecked() {
    let scratch = Scratch::new();
    for (extra, verdict) in [(0, vec![]), (1, vec!["unchecked over-limit"; 2])] {
        let mut zlib = ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
        let mut zstd = zstd::Encoder::new(Vec::new(), 1).unwrap();
        for bytes in [1 << 20; 256].into_iter().chain([extra]) {
            zlib.write_all(&vec![0; bytes]).and_then(|()| zstd.write_all(&vec![0; bytes])).unwrap();
        }
        scratch.write(key("zlib"), zlib.finish().unwrap());
        scratch.write(key("zstd"), zstd.finish().unwrap());
        assert_eq!(findings(&scratch, "."), verdict);
    }
}

#[test]
fn a_size_limit_shows_without_the_lock_file() {
    let scratch = Scratch::with_sample("machine/jax");
    let _ = fs::remove_file(scratch.path("project/.lockfile"));
    remove(&file_with(&scratch.root, "-atime"));
    assert_eq!(findings(&scratch, "."), ["suspect missing-atime"]);
}
