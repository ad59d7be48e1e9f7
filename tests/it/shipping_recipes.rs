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
    for dir in ["opt", "tmp"] {
        fs::create_dir(project.scratch.path(dir)).unwrap();
    }
    project
}

/// Runs `commands` in the project, after `setup`, with mounts of their own.
fn shell(project: &Project, setup: &str, commands: &str) -> Ran {
    let root = project.scratch.root.to_str().unwrap();
    let moved = ["/tmp/", "/opt/"].into_iter().fold(commands.to_owned(), |text, dir| {
        [" ", "="].into_iter().fold(text, |text, before| {
            text.replace(&format!("{before}{dir}"), &format!("{before}@{dir}"))
        })
    });
    let script = format!("set -e; {setup}\ncd project\n{}", moved.replace('@', root));
    let mut command = project.scratch.in_mount_namespace(&script);
    command.env("PATH", path_with(&[&project.python]));
    run(command.env("TMPDIR", project.scratch.path("tmp"))).exits(0)
}

/// As a layer of an image or a fresh checkout would, this gives the sources new times.
const NEW_TIMES: &str = "touch project/*.py";
const READ_ONLY_IMAGE: &str = "for dir in project opt; do mount --bind -o ro $dir $dir; done";

#[track_caller]
fn assert_only_hits(ran: Ran) {
    ran.says(RIGHT_ANSWER).says("100.0%");
}

/// Returns the image's variables, and its command.
fn build_image(project: &Project) -> (String, String) {
    let dockerfile = recipe("CMD ");
    let variables: String = after(&dockerfile, "ENV ").map(|it| format!("export {it}\n")).collect();
    let steps: Vec<_> = after(&dockerfile, "RUN ").collect();
    shell(project, ":", &format!("{variables}{}", steps.join("\n"))).says("Packed");
    let command = after(&dockerfile, "CMD ").next().unwrap().into();
    (variables, command)
}

#[test]
#[ignore = "needs Numba 0.67 and unshare"]
fn a_read_only_image() {
    let project = application();
    let (variables, command) = build_image(&project);
    assert_only_hits(shell(
        &project,
        &format!("{NEW_TIMES}; {READ_ONLY_IMAGE}"),
        &(variables + &command),
    ));
}

#[test]
#[ignore = "needs Numba 0.67 and unshare"]
fn an_init_container() {
    let (project, pod) = (application(), recipe("initContainers"));
    let (variables, _) = build_image(&project);
    // A pod runs its init container again when it restarts, on the same volume.
    for _ in 0..2 {
        let containers = after(&pod, "command: [sh, -c, '").map(|command| {
            shell(
                &project,
                READ_ONLY_IMAGE,
                &format!("{variables}{}", command.trim_end_matches("']")),
            )
        });
        assert_only_hits(containers.collect::<Vec<_>>().pop().unwrap());
    }
}

#[test]
#[ignore = "needs Numba 0.67 and unshare"]
fn github_actions() {
    let (project, workflow) = (application(), recipe("actions/cache"));
    let job = Vec::from_iter(after(&workflow, "- run: ")).join("\n");
    let on_a_new_runner =
        |setup: &str| shell(&project, &format!("rm -rf .cache; {setup}"), &job).says("Packed");
    on_a_new_runner(":");
    assert_only_hits(on_a_new_runner(NEW_TIMES));
    on_a_new_runner("truncate -s 999 project/cache.tar.zst").says(" 0.0%");
    assert_only_hits(on_a_new_runner(":"));
}
