//! An archive is untrusted input.

use std::io::{Read, Write};

use sha2::{Digest, Sha256};
use tar::EntryType;

use crate::support::caches::sample;
use crate::support::{Scratch, files_under, run};

struct Member {
    path: String,
    kind: EntryType,
    bytes: Vec<u8>,
}

fn packed() -> (Scratch, Vec<Member>) {
    let scratch = Scratch::new();
    sample(&scratch, "machine/triton");
    scratch.run("pack triton -o archive").exits(0);
    let inflated = zstd::decode_all(&*scratch.read("archive")).unwrap();
    let read = |member: std::io::Result<tar::Entry<&[u8]>>| {
        let (mut member, mut bytes) = (member.unwrap(), Vec::new());
        member.read_to_end(&mut bytes).unwrap();
        Member {
            path: member.path().unwrap().to_str().unwrap().into(),
            kind: EntryType::Regular,
            bytes,
        }
    };
    let members = tar::Archive::new(&*inflated).entries().unwrap().map(read).collect();
    (scratch, members)
}

/// The crate would refuse to write such paths, so they go into the header as they are.
fn header(path: &str, kind: EntryType, bytes: u64) -> Vec<u8> {
    let mut header = tar::Header::new_gnu();
    header.as_old_mut().name[..path.len()].copy_from_slice(path.as_bytes());
    header.set_entry_type(kind);
    header.set_size(bytes);
    header.set_cksum();
    header.as_bytes().to_vec()
}

fn tar_of(members: &[Member]) -> Vec<u8> {
    let mut tar = Vec::new();
    for Member { path, kind, bytes } in members {
        tar.extend([header(path, *kind, bytes.len() as u64), bytes.clone()].concat());
        tar.resize(tar.len().next_multiple_of(512), 0);
    }
    [tar, vec![0; 1024]].concat()
}

/// Changes a text in the manifest, and in the members' paths too.
fn replace(members: &mut [Member], from: &str, to: &str) {
    let manifest = String::from_utf8(members[0].bytes.clone()).unwrap();
    assert!(manifest.contains(from));
    members[0].bytes = manifest.replace(from, to).into();
    members.iter_mut().for_each(|member| member.path = member.path.replace(from, to));
}

#[track_caller]
fn assert_refused(scratch: &Scratch, archive: &[u8], cause: &str) {
    scratch.write("bad", archive);
    let before = files_under(&scratch.root);
    scratch.run("unpack bad deep/there").exits(2).says(cause);
    assert!(files_under(&scratch.root) == before && !scratch.path("deep").exists());
}

#[test]
fn only_what_the_manifest_lists_and_a_format_claims_is_accepted() {
    fn extra(path: &str, kind: EntryType) -> Member {
        Member { path: path.into(), kind, bytes: Vec::new() }
    }
    type Attack = fn(&mut Vec<Member>);
    let attacks: [(&str, Attack); 19] = [
        ("ties, and the limit", |all| {
            replace(
                all,
                "\"build\":0",
                &format!("\"build\":0,\"member_in\":[{}0]", "0,".repeat(300_000)),
            );
        }),
        ("refers to what it does not list", |all| replace(all, "\"build\":0", "\"program\":0")),
        ("does not match the digest", |all| all.last_mut().unwrap().bytes[9] ^= 1),
        ("its manifest declares", |all| all[5].bytes.push(0)),
        ("is a link", |all| all[3].kind = EntryType::Symlink),
        ("is a link", |all| all.push(extra("x", EntryType::Link))),
        ("is no regular file", |all| all[3].kind = EntryType::Char),
        ("is a directory", |all| all.insert(1, extra("x", EntryType::Directory))),
        ("where its manifest lists", |all| all[3].path = "../outside".into()),
        ("does not list", |all| all.push(extra("/outside", EntryType::Regular))),
        ("does not list", |all| all.push(extra(&all[1].path, EntryType::Regular))),
        ("it lacks", |all| drop(all.pop())),
        ("does not start with a manifest", |all| drop(all.remove(0))),
        ("no plain path", |all| replace(all, "\"dir\":\"\"", "\"dir\":\"../..\"")),
        ("no plain path", |all| replace(all, "\"dir\":\"\"", "\"dir\":\"/etc\"")),
        ("no file of an entry of triton", |all| replace(all, "double.ptx", ".bashrc")),
        ("cannot install", |all| replace(all, "\"format\":\"triton\"", "\"format\":\"files\"")),
        ("refers to what it does not list", |all| replace(all, "\"build\":0", "\"build\":7")),
        ("upgrade cachectl", |all| replace(all, "manifest\":1", "manifest\":2")),
    ];
    for (cause, attack) in attacks {
        let (scratch, mut members) = packed();
        attack(&mut members);
        assert_refused(&scratch, &zstd::encode_all(&*tar_of(&members), 1).unwrap(), cause);
    }
    let (scratch, members) = packed();
    scratch.write("again", zstd::encode_all(&*tar_of(&members), 1).unwrap());
    scratch.run("unpack again there").exits(0);
}

#[test]
fn a_broken_entry_with_true_digests_is_skipped() {
    let (scratch, mut members) = packed();
    let at = members.iter().position(|member| member.path.ends_with(".hsaco")).unwrap();
    let old = hex::encode(Sha256::digest(&members[at].bytes));
    members[at].bytes.fill(0);
    let new = hex::encode(Sha256::digest(&members[at].bytes));
    replace(&mut members, &old, &new);
    scratch.write("other", zstd::encode_all(&*tar_of(&members), 1).unwrap());
    scratch.run("unpack other there").exits(1).says("bad-binary").says("Installed 3 entries");
}

#[test]
fn any_cut_or_flipped_bit_is_refused() {
    let (scratch, _) = packed();
    let (archive, mut random) = (scratch.read("archive"), fastrand::Rng::with_seed(7));
    let inflated = zstd::decode_all(&*archive).unwrap();
    let unpack = |bytes: &[u8]| {
        cachectl::Install::default().unpack(bytes, "it", Some(&scratch.path("there")))
    };
    for length in (archive.len() - 30..archive.len())
        .chain((0..30).map(|_| random.usize(..archive.len())).collect::<Vec<_>>())
    {
        assert!(unpack(&archive[..length]).is_err(), "cut to {length} of {}", archive.len());
        let mut flipped = archive.clone();
        flipped[length] ^= 1 << random.u8(..8);
        // A frame's header has bits that change nothing.
        let is_same = zstd::decode_all(&*flipped).is_ok_and(|it| it == inflated);
        assert!(is_same || unpack(&flipped).is_err(), "flipped at {length}");
    }
    assert!(!scratch.path("there").exists());
    assert_refused(&scratch, b"", "cannot read the archive bad");
    assert_refused(&scratch, b"plain text", "no archive of cachectl's");
    assert_refused(&scratch, &[&archive[..], b"more"].concat(), "damaged");
}

#[test]
fn a_bomb_is_refused_before_it_is_inflated() {
    let (scratch, mut members) = packed();
    let mut zeros = zstd::Encoder::new(Vec::new(), 1).unwrap();
    (0..64).for_each(|_| zeros.write_all(&vec![0; 1 << 20]).unwrap());
    // 64 GiB, which would take minutes to read.
    let zeros = zeros.finish().unwrap().repeat(1024);
    let bomb = |start: &[u8]| [&zstd::encode_all(start, 1).unwrap()[..], &zeros].concat();
    assert_refused(
        &scratch,
        &bomb(&header(".cachectl-seal", EntryType::Regular, 1 << 35)),
        "limit of 128",
    );
    assert_refused(
        &scratch,
        &bomb(&header("name", EntryType::GNULongName, 1 << 35)),
        "more bytes than it declares",
    );
    assert_refused(
        &scratch,
        &bomb(&header("pax", EntryType::XHeader, 1 << 35)),
        "more bytes than it declares",
    );
    assert_refused(&scratch, &bomb(&tar_of(&members)), "more bytes than it declares");
    let size = format!("\"bytes\":{},", members[1].bytes.len());
    replace(&mut members, &size, "\"bytes\":999999999999999999,");
    assert_refused(&scratch, &bomb(&tar_of(&members)), "of space is left");
}

#[test]
#[ignore = "needs tar and zstd"]
fn tar_lists_it() {
    let (scratch, members) = packed();
    let listed = run(scratch.command("tar").args(["--zstd", "-tf", "archive"])).exits(0);
    assert!(
        listed.stderr.is_empty() && listed.stdout.lines().eq(members.iter().map(|it| &it.path))
    );
}
