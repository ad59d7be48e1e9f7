//! Runs the commands of the manual's recipes, with their absolute paths moved into a scratch directory.

use std::fs;

use crate::support::project::{Project, RIGHT_ANSWER};
use crate::support::{Ran, path_with, repo, run};

/// The manual's code block that contains `marker`, with continued lines joined.
fn recipe(marker: &str) -> String {
    let manual = fs::read_to_string(repo("docs/guides/ship.md")).unwrap();
    let mut blocks = manual.split("```").skip(1).step_by(2);
    blocks.find(|block| block.contains(marker)).unwrap().replace("\\\n", "")
}

fn after<'a>(recipe: &'a str, start: &'a str) -> impl Iterator<Item = &'a str> {
    recipe.lines().filter_map(move |line| line.trim_start().strip_prefix(start))
}

/// A project for a Numba that stamps by time, whose two programs are the sample's kernels.
fn application() -> Project {
    let project = Project::new("0.67");
    for script in ["warm_up.py", "app.py"] {
        project.scratch.write(format!("project/{script}"), "import kernels\nkernels.main()\n");
    }
    let kernels = String::from_utf8(project.scratch.read("project/kernels.py")).unwrap();
    project.scratch.write(
        "project/kernels.py",
        kernels.replace("if __name__ == \"__main__\":", "def main():"),
    );
    for dir in ["opt", "tmp", "cache"] {
        fs::create_dir(project.scratch.path(dir)).unwrap();
    }
    project
}

/// Runs `commands` in the project, after `setup`, with mounts of their own.
fn shell(project: &Project, setup: &str, commands: &str) -> Ran {
    let root = project.scratch.root.to_str().unwrap();
    let moved = ["/tmp/", "/opt/", "/cache"].into_iter().fold(commands.to_owned(), |text, dir| {
        [" ", "="].into_iter().fold(text, |text, before| {
            text.replace(&format!("{before}{dir}"), &format!("{before}@{dir}"))
        })
    });
    let script = format!("set -e; {setup}\ncd project\n{}", moved.replace('@', root));
    let mut command = project.scratch.in_mount_namespace(&script);
    command.env("PATH", path_with(&[&project.python]));
    run(command.env("NUMBA_DEBUG_CACHE", "1").env("TMPDIR", project.scratch.path("tmp"))).exits(0)
}

/// As a layer of an image or a fresh checkout would, this gives the sources new times.
const NEW_TIMES: &str = "touch project/*.py";
const READ_ONLY_IMAGE: &str = "for dir in project opt; do mount --bind -o ro $dir $dir; done";

#[track_caller]
fn assert_only_hits(ran: Ran) {
    assert!(!ran.says(RIGHT_ANSWER).says("data loaded").stdout.contains("data saved"));
}

fn build_image(project: &Project) -> String {
    let dockerfile = recipe("CMD ");
    let variables: String = after(&dockerfile, "ENV ").map(|it| format!("export {it}\n")).collect();
    let steps: Vec<_> = after(&dockerfile, "RUN ").collect();
    shell(project, ":", &format!("{variables}{}", steps.join("\n"))).says("Packed 4 entries");
    variables + after(&dockerfile, "CMD ").next().unwrap()
}

#[test]
#[ignore = "needs Numba 0.67 and unshare"]
fn a_read_only_image() {
    let project = application();
    let start = build_image(&project);
    assert_only_hits(shell(&project, &format!("{NEW_TIMES}; {READ_ONLY_IMAGE}"), &start));
}

#[test]
#[ignore = "needs Numba 0.67 and unshare"]
fn an_init_container() {
    let (project, pod) = (application(), recipe("initContainers"));
    build_image(&project);
    let init = after(&pod, "command: [sh, -c, '").next().unwrap().trim_end_matches("']");
    let app = after(&pod, "command: [python, ").next().unwrap().trim_end_matches(']');
    let variable =
        |it: &str| format!("export {}\n", it.trim_end_matches('}').replace(", value: ", "="));
    let variables: String =
        after(&pod, "- {name: ").filter(|it| it.contains("value: ")).map(variable).collect();
    // A pod runs its init container again when it restarts, on the same volume.
    for setup in [format!("{NEW_TIMES}; {READ_ONLY_IMAGE}"), READ_ONLY_IMAGE.into()] {
        shell(&project, &setup, init);
        assert_only_hits(shell(&project, READ_ONLY_IMAGE, &format!("{variables}python {app}")));
    }
}

#[test]
#[ignore = "needs Numba 0.67 and unshare"]
fn github_actions() {
    let (project, workflow) = (application(), recipe("actions/cache"));
    let variables: String = after(&workflow, "NUMBA_CACHE_DIR: ")
        .map(|it| format!("export NUMBA_CACHE_DIR={it}\n"))
        .collect();
    let job = variables + &Vec::from_iter(after(&workflow, "- run: ")).join("\n");
    shell(&project, ":", &job).says("Packed 4 entries");
    for _ in 0..2 {
        assert_only_hits(
            shell(&project, &format!("{NEW_TIMES}; rm -r tmp/*"), &job).says("Packed 4 entries"),
        );
    }
}
