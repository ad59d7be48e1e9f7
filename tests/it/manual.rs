//! What the README and the guides show really happens, and their links lead somewhere.

use std::fs;

use regex::Regex;

use crate::support::transcript::Terminal;
use crate::support::{HOUR, Scratch, copy_tree, files_under, path_with, repo, run};

/// The text of the README's code block that contains `marker`.
fn block(marker: &str) -> String {
    let readme = fs::read_to_string(repo("README.md")).unwrap();
    let block = readme.split("```").skip(1).step_by(2).find(|block| block.contains(marker));
    block.unwrap().split_once('\n').unwrap().1.into()
}

fn checkout() -> Scratch {
    let scratch = Scratch::new();
    copy_tree(&repo("samples"), &scratch.path("samples"));
    scratch
}

/// A scratch home with the samples' program in each of `dirs`, and no cache.
fn programs_in(dirs: &[&str]) -> Scratch {
    let (scratch, kernels) =
        (Scratch::new(), fs::read(repo("samples/healthy/kernels.py")).unwrap());
    for dir in dirs {
        scratch.write(format!("{dir}/kernels.py"), &kernels);
    }
    scratch
}

#[test]
fn the_first_command_shows_the_samples() {
    let block = block("cargo run");
    let words = block.split_once("cargo run --quiet -- ").unwrap().1.split_once('#').unwrap().0;
    checkout().run(words).exits(0).says("samples/machine/triton").says("entries        12");
}

#[test]
fn the_tour_runs() {
    let scratch = checkout();
    let tour = block("cachectl key dag");
    run(scratch.command("sh").args(["-e", "-c", &tour]).env("PATH", path_with(&[])))
        .exits(0)
        .says("Passed.")
        .says("Region 1");
}

#[test]
#[ignore = "needs Numba 0.68 and script"]
fn the_readme_finds_and_cures_a_fault() {
    let scratch = programs_in(&["app"]);
    let mut terminal = Terminal::new(&scratch, "app");
    terminal.type_in("python kernels.py; truncate -s 4096 __pycache__/kernels.total-*.nbc");
    scratch.age_all(2 * HOUR);
    terminal.check_page("README.md");
}

#[test]
#[ignore = "needs Numba 0.68 and script"]
fn disk_full() {
    let scratch = programs_in(&["lib/audio", "lib/graphs"]);
    fs::create_dir(scratch.path("app")).unwrap();
    let mut terminal = Terminal::new(&scratch, "app");
    let compile = |package| {
        format!("cd ~/lib; NUMBA_CACHE_DIR=~/.cache/numba python -c 'import {package}.kernels'")
    };
    terminal.type_in(&compile("graphs"));
    copy_tree(&repo("samples/machine/warp"), &scratch.path(".cache/warp"));
    scratch.age_all(45 * 24 * HOUR);
    terminal.type_in(&(compile("audio").replace("kernels'", "kernels as k; k.add(1, 2)'")));
    copy_tree(&repo("samples/machine/triton"), &scratch.path(".triton/cache"));
    terminal.type_in(
        "cachectl relocate ~/.triton/cache
         find ~/.triton -type f -exec touch -d '9 days ago' {} +
         touch -d '2 hours ago' ~/.cache/numba/audio_*/*",
    );
    terminal.check_page("docs/guides/disk-full.md");
}

#[test]
#[ignore = "needs Numba 0.68 and script"]
fn crash_or_recompile() {
    let scratch = programs_in(&["app"]);
    scratch.write("app/miss.py", fs::read(repo("samples/miss.py")).unwrap());
    let mut terminal = Terminal::new(&scratch, "app");
    terminal.type_in("python kernels.py; python miss.py; truncate -s 0 __pycache__/*.total-*.nbi");
    scratch.age_all(2 * HOUR);
    terminal.check_page("docs/guides/crash-or-recompile.md");
}

#[test]
#[ignore = "needs Numba 0.68 and script"]
fn exact() {
    let scratch = Scratch::new();
    let taxed = "@numba.njit\ndef taxed(price):\n    return price * (1 + settings.RATE)\n";
    scratch.write("app/tax.py", format!("import numba\nimport settings\n\n{taxed}"));
    scratch.write("app/settings.py", "RATE = 0.25\n");
    let total = "@numba.njit(cache=True)\ndef total(price): return tax.taxed(price)\n";
    scratch.write("app/app.py", format!("import numba, tax\n{total}print(total(100))\n"));
    Terminal::new(&scratch, "app").check_page("docs/guides/exact.md");
}

#[test]
#[ignore = "needs Numba 0.68 and script"]
fn ci() {
    Terminal::new(&programs_in(&["app"]), "app").check_page("docs/guides/ci.md");
}

#[test]
#[ignore = "needs Numba 0.68 and script"]
fn ship() {
    let scratch = programs_in(&["app/build", "app/deploy", "app/edited", "app/image"]);
    let mut terminal = Terminal::new(&scratch, "app");
    terminal.type_in("sed -i s/0.5/0.9/ edited/kernels.py");
    terminal.check_page("docs/guides/ship.md");
}

#[test]
#[ignore = "needs Numba 0.68, script and root"]
fn shared_machine() {
    let scratch = Scratch::new();
    for (user, days, sample, place) in [
        ("backup", 90, "healthy/__pycache__", "tools/__pycache__"),
        ("daemon", 20, "machine/triton", ".triton/cache"),
        ("www-data", 2, "healthy/__pycache__", "site/__pycache__"),
    ] {
        let home = Scratch::new();
        copy_tree(&repo("samples").join(sample), &home.path(place));
        home.age_all(days * 24 * HOUR);
        fs::create_dir_all(scratch.path("srv/homes")).unwrap();
        fs::rename(&home.root, scratch.path(format!("srv/homes/{user}"))).unwrap();
    }
    let mut terminal = Terminal::new(&scratch, "srv").of_root();
    terminal.type_in("cd homes; for user in *; do chown -R $user $user; done");
    terminal.check_page("docs/guides/shared-machine.md");
    terminal.type_in("rm -r homes");
}

#[test]
#[ignore = "needs Numba 0.68 and script"]
fn measure() {
    // A file on tmpfs cannot leave the page cache, and /tmp may be one.
    let scratch = Scratch::inside(env!("CARGO_TARGET_TMPDIR"));
    scratch.write("app/kernels.py", fs::read(repo("samples/healthy/kernels.py")).unwrap());
    let mut terminal = Terminal::new(&scratch, "app");
    terminal.type_in("cachectl bench query --rows 50000 --runs 1 --keep .");
    terminal.check_page("docs/guides/measure.md");
}

#[test]
fn each_link_leads_to_a_file_and_a_heading() {
    let link = Regex::new(r"\]\(([^)#]*)#?([^)]*)\)").unwrap();
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && c != '-', "")
    };
    for page in files_under(&repo("docs")).into_iter().chain([repo("README.md")]) {
        let text = fs::read_to_string(&page).unwrap();
        for (whole, [file, heading]) in link.captures_iter(&text).map(|it| it.extract()) {
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let target = fs::read_to_string(target).unwrap_or_else(|_| panic!("{page:?}: {whole}"));
            let mut headings = target.lines().filter(|line| line.starts_with('#')).map(anchor);
            assert!(heading.is_empty() || headings.any(|it| it == heading), "{page:?}: {whole}");
        }
    }
}

#[test]
fn each_help_ends_with_examples() {
    let scratch = Scratch::new();
    for page in files_under(&repo("man")) {
        let words =
            page.file_stem().unwrap().to_str().unwrap().replace("cachectl", "").replace('-', " ");
        let help = scratch.run(&format!("{words} --help")).exits(0).stdout;
        let examples = help.rsplit("\n\n").next().unwrap();
        assert!(examples.starts_with("Examples:\n  "), "{help}");
        // An example that was wrapped could not be pasted.
        assert!(examples.lines().all(|it| it.len() <= 80), "{examples}");
    }
}
