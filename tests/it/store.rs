//! The native store, through the library and through `put` and `get`.

use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use cachectl::{Error, ErrorKind, Policy, Status, Store, Survey};
use serde_json::json;

use crate::support::{HOUR, Scratch, copy_tree, files_under, repo, run, set_times, strings};

fn entry_files(scratch: &Scratch) -> Vec<PathBuf> {
    let mut files = files_under(&scratch.root);
    files.retain(|file| file.extension().is_some_and(|extension| extension == "cachectl"));
    files
}

fn names(scratch: &Scratch) -> Vec<String> {
    strings(&scratch.json("inspect --sort name store")["entries"], "name")
        .into_iter()
        .map(Into::into)
        .collect()
}

/// What version 1 wrote. Every release must read all of it, so this directory never changes.
#[test]
fn a_store_of_version_1_opens_whole() {
    let scratch = Scratch::new();
    copy_tree(&repo("tests/data/store-v1"), &scratch.path("store"));
    let stats = scratch.json("stats store");
    assert_eq!(
        json!([stats["entries"], stats["hits"], stats["misses"], stats["foreign_files"]]),
        json!([3, 2, 1, 0])
    );
    scratch.run("verify --strict --expect version=1 store").exits(0);
    let store = Store::open(scratch.path("store")).unwrap();
    let get = |key| store.get(key).unwrap().unwrap();
    assert_eq!((get("plain").blob(), get("empty").blob()), (&b"a blob\n"[..], &b""[..]));
    let full = get("../größe \"full\"\n");
    assert_eq!(full.blob(), b"a blob\n");
    assert_eq!(
        (full.sidecar("../log").unwrap(), full.sidecar("none").unwrap()),
        (&b"a sidecar\n"[..], &b""[..])
    );
    assert_eq!(
        (full.attr("team"), full.cost()),
        (&["a".to_owned(), "b".into()][..], Some(Duration::from_millis(1500)))
    );
}

#[test]
fn put_and_get_from_a_script() {
    let scratch = Scratch::new();
    scratch.write("blob", "contents");
    scratch.write("log", "a log");
    scratch.run("get store ../../key").exits(1);
    let id = scratch.json("put store ../../key blob --sidecar ../log=log --attr team=a --cost 2s")
        ["id"]
        .clone();
    assert_eq!(scratch.run("get store ../../key").exits(0).stdout, "contents");
    scratch.run("get store ../../key --sidecar ../log -o blob").exits(0);
    scratch.run("get store other -o blob").exits(1);
    scratch.run("get store ../../key --sidecar none -o blob").exits(1);
    assert_eq!(scratch.read("blob"), b"a log");

    let entry = &scratch.json("inspect --where team=a store")["entries"][0];
    assert_eq!(
        json!([entry["id"], entry["format"], entry["name"], entry["cost_seconds"]]),
        json!([id, "native", "../../key", 2.0])
    );
    let counts = |flag| {
        ["hits", "misses"].map(|count| scratch.json(&format!("stats {flag} store"))[count].clone())
    };
    assert_eq!(counts(""), [2, 2]);
    assert_eq!(scratch.json("stats --zero store")["hits"], 2);
    assert_eq!(counts(""), [0, 0]);

    assert_eq!(scratch.path("store").metadata().unwrap().mode() & 0o777, 0o700);
    assert!(
        files_under(&scratch.path("store"))
            .iter()
            .all(|file| file.metadata().unwrap().mode() & 0o777 == 0o600)
    );
    assert_eq!(
        strings(&scratch.json("clear --where team=a store")["removed"], "name"),
        ["../../key"]
    );
    scratch.run("clear --where team=a store").exits(2).says("attr.team");
    scratch.run("clear --where attr.team=a store").exits(0);
    assert_eq!(files_under(&scratch.root).len(), 5, "two inputs, and the store's own three files");
}

#[test]
fn what_put_refuses_leaves_no_trace() {
    let scratch = Scratch::new();
    scratch.write("home/notes", "mine");
    scratch.run("put store key home/notes").exits(0);
    let before = files_under(&scratch.root);
    for (words, cause) in [
        ("put home key home/notes", "it holds other things"),
        ("get home key", "is no cachectl store"),
        ("put home/notes key home/notes", "Not a directory"),
        ("put new key missing", "cannot read missing"),
        ("put store key home/notes --attr status=ok", "sets that one itself"),
        (
            "put store key home/notes --sidecar a=home/notes --sidecar a=home/notes",
            "of that name already",
        ),
        ("put store key home/notes --max-size 1000", "larger than the store's budget"),
    ] {
        scratch.run(words).exits(2).says(cause);
        assert_eq!(files_under(&scratch.root), before, "{words}");
    }
}

#[test]
fn keys_and_manifests_just_within_and_past_their_limits() {
    let scratch = Scratch::new();
    let store = Store::open(&scratch.root).unwrap();
    let kind = |result: Result<String, Error>| result.err().map(|error| error.kind());
    assert_eq!(kind(store.put(&"k".repeat(64 << 10), b"")), None);
    assert_eq!(kind(store.put(&"k".repeat((64 << 10) + 1), b"")), Some(ErrorKind::Limit));
    assert_eq!(kind(store.put("", b"")), Some(ErrorKind::Invalid));
    for (bytes, expected) in [((1 << 20) - 200, None), (1 << 20, Some(ErrorKind::Limit))] {
        let mut draft = store.draft("key").unwrap();
        draft.attr("a", "v".repeat(bytes)).unwrap();
        assert_eq!(kind(draft.commit()), expected);
    }
    assert_eq!(store.get("key").unwrap().unwrap().attr("a")[0].len(), (1 << 20) - 200);
}

#[test]
fn a_newer_store_is_refused_by_name_and_left_alone() {
    let scratch = Scratch::new();
    copy_tree(&repo("tests/data/store-v1"), &scratch.path("store"));
    scratch.write("store/cachectl-store", "cachectl store 2\n");
    let contents = || {
        files_under(&scratch.root)
            .into_iter()
            .map(|file| fs::read(file).unwrap())
            .collect::<Vec<_>>()
    };
    let before = contents();
    for words in [
        "put store k /dev/null",
        "get store plain",
        "inspect store",
        "verify store",
        "stats --zero store",
        "clear store",
    ] {
        scratch.run(words).exits(2).says("format version 2");
    }
    assert_eq!(contents(), before);
}

#[test]
fn any_flipped_or_missing_byte_is_a_miss_and_is_broken() {
    let scratch = Scratch::new();
    let store = Store::open(&scratch.root).unwrap();
    let mut draft = store.draft("key").unwrap();
    draft.attr("a", "b").unwrap().write_all(b"blob").unwrap();
    draft.sidecar("s").unwrap().write_all(b"sidecar").unwrap();
    draft.commit().unwrap();
    let file = &entry_files(&scratch)[0];
    let sound = fs::read(file).unwrap();
    for at in 0..sound.len() {
        let mut flipped = sound.clone();
        flipped[at] ^= 1;
        for damaged in [&flipped, &sound[..at]] {
            fs::write(file, damaged).unwrap();
            set_times(file, SystemTime::UNIX_EPOCH, SystemTime::UNIX_EPOCH);
            assert!(
                store.get("key").unwrap().is_none() && store.map("key").unwrap().is_none(),
                "byte {at}"
            );
            assert!(store.stream("key", None).unwrap().is_none(), "byte {at}");
            assert_eq!(
                Survey::new([&scratch.root]).list().unwrap().verify().entries[0].status,
                Status::Broken
            );
        }
    }
    let rebuilt = store.get_or_insert_with("key", || {
        std::thread::sleep(Duration::from_millis(2));
        Ok::<_, Error>(b"rebuilt".into())
    });
    assert_eq!(rebuilt.unwrap().blob(), b"rebuilt");
    assert!(store.get("key").unwrap().unwrap().cost() >= Some(Duration::from_millis(2)));
}

#[test]
fn another_keys_file_is_no_hit() {
    let scratch = Scratch::new();
    let store = Store::open(&scratch.root).unwrap();
    for key in ["a", "b"] {
        store.put(key, key.as_bytes()).unwrap();
    }
    let files = entry_files(&scratch);
    fs::copy(&files[0], &files[1]).unwrap();
    assert!(store.get("a").unwrap().is_none() && store.stream("a", None).unwrap().is_none());
    scratch.run("verify .").exits(1).says("it was moved");
}

#[test]
fn each_policy_goes_by_the_stores_own_records() {
    let scratch = Scratch::new();
    scratch.write("blob", "x");
    for (key, cost) in [("first", "1h"), ("second", "1h"), ("cheap", "1ms")] {
        scratch.run(&format!("put store {key} blob --cost {cost}")).exits(0);
    }
    scratch.run("get store first").exits(0);
    for (file, hours) in entry_files(&scratch).iter().zip([3, 2, 1]) {
        set_times(
            file,
            file.metadata().unwrap().modified().unwrap(),
            SystemTime::now() + hours * HOUR,
        );
    }
    for (policy, victim) in [("fifo", "first"), ("lru", "second"), ("cost", "cheap")] {
        let outcome =
            scratch.json(&format!("gc -n --max-entries 2 --keep-recent 0 --policy {policy} store"));
        assert_eq!(strings(&outcome["removed"], "name"), [victim]);
    }
}

#[test]
fn a_budget_is_kept_on_each_put() {
    let scratch = Scratch::new();
    let store = Store::open(scratch.path("store")).unwrap().with_budget(100 << 10, Policy::Lru);
    for key in ["a", "b", "c", "d", "e"] {
        store.put(key, &[0; 30 << 10]).unwrap();
        assert!(store.get("a").unwrap().is_some());
    }
    assert_eq!(names(&scratch), ["a", "d", "e"]);
    let huge = store.get_or_insert_with("huge", || Ok::<_, Error>(vec![0; 200 << 10])).unwrap();
    assert_eq!((huge.blob().len(), names(&scratch).len()), (200 << 10, 3));
}

#[test]
fn a_draft_outlives_clear_and_a_dropped_one_leaves_nothing() {
    let scratch = Scratch::new();
    let store = Store::open(scratch.path("store")).unwrap();
    let (kept, dropped) = (store.draft("kept").unwrap(), store.draft("dropped").unwrap());
    scratch.age_all(2 * HOUR);
    scratch.run("clear store").exits(1).says("locked");
    kept.commit().unwrap();
    drop(dropped);
    assert_eq!(names(&scratch), ["kept"]);
}

#[test]
fn a_read_only_store_serves_hits_and_a_shared_one_stays_shared() {
    let scratch = Scratch::new();
    copy_tree(&repo("tests/data/store-v1"), &scratch.path("store"));
    run(scratch.command("chmod").args(["-R", "a-w", "store"])).exits(0);
    assert_eq!(
        run(&mut scratch.cachectl_unprivileged("get store plain")).exits(0).stdout,
        "a blob\n"
    );
    run(&mut scratch.cachectl_unprivileged("put store k /dev/null"))
        .exits(2)
        .says("Permission denied");
    run(scratch.command("chmod").args(["-R", "ug+rwX,o=", "store"])).exits(0);
    scratch.run("put store new /dev/null").exits(0);
    for file in entry_files(&scratch) {
        let modes =
            [&file, file.parent().unwrap()].map(|path| path.metadata().unwrap().mode() & 0o777);
        assert_eq!(modes, [0o660, 0o770]);
    }
}

#[test]
#[ignore = "needs unshare from util-linux"]
fn a_full_disk_is_an_error_and_leaves_the_older_entry() {
    let scratch = Scratch::new();
    let script = r#"
        mkdir small && mount -t tmpfs -o size=256k none small || exit
        echo older | "$0" put small/store key >/dev/null
        head -c 1000000 /dev/zero | "$0" put small/store key
        echo "exit $?, $(find small -name '*.tmp.*' | wc -l) temporary, $("$0" get small/store key)""#;
    let ran = run(&mut scratch.in_mount_namespace(script));
    ran.says("cannot write to the store small/store: No space left on device")
        .says("exit 2, 0 temporary, older");
}

#[test]
fn bench_store_reports_each_phase() {
    let report = Scratch::new().json("bench store --runs 5");
    assert_eq!(strings(&report["phases"], "name"), ["put", "hit", "miss"]);
    assert!(report["phases"][1]["p99_ms"].as_f64() >= report["phases"][1]["median_ms"].as_f64());
    assert!(report["phases"][1]["samples_ms"][4].as_f64() > Some(0.0));
}
