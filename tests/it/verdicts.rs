//! `verify` and `run` fail on what they know, and claim nothing that they did not see.

use std::time::SystemTime;

use crate::support::caches::{Program, change, file_with, findings, halve, remove, replace};
use crate::support::project::Project;
use crate::support::{HOUR, Ran, Scratch, chmod, run, set_times};

fn expect_warm(project: &Project, script: &str) -> Ran {
    run(project.scratch.cachectl("run --expect-warm --").arg(&project.python).arg(script))
}

#[test]
fn checking_nothing_fails() {
    let scratch = Scratch::with_sample("healthy");
    scratch.write("other/file", "");
    for words in ["other", "--where function=absent project"] {
        assert_eq!(scratch.run(&format!("verify --json {words}")).exits(1).json()["passed"], false);
        scratch.run(&format!("verify --allow-empty {words}")).exits(0).says("Nothing was checked");
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn an_edited_callee_fails_until_gc_cures_it() {
    let main =
        "from rates import rate\n@njit(cache=True)\ndef tax(x): return x * rate()\nprint(tax(100))";
    let project = Project::of(&[("rates.py", "@njit\ndef rate(): return 7"), ("main.py", main)]);
    let scratch = &project.scratch;
    scratch.age_all(2 * HOUR);
    run(project.python().arg("main.py")).says("700");
    let earlier = SystemTime::now() - HOUR;
    ["nbi$", "nbc$"]
        .iter()
        .for_each(|it| set_times(&file_with(&scratch.root, it), earlier, earlier));
    replace(&scratch.path("rates.py"), "7", "19");

    scratch.run("verify .").exits(1).says("callee-changed").says("Failed: 1 suspect");
    expect_warm(&project, "main.py").exits(1).says("700").says("rates.py").says("Not warm");
    scratch.run("gc --broken .").exits(0);
    run(project.python().arg("main.py")).says("1900");
    let ran = expect_warm(&project, "main.py");
    if cfg!(linux_calls) {
        ran.exits(0).says("Warm.\nNot seen: Numba's functions without cache=True");
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn bytes_that_a_seal_disproves_are_broken_and_those_of_a_new_compilation_are_not() {
    let source = "@njit(cache=True)\ndef f(x): return x + 0x1122334455667788";
    let project = Project::of(&[("k.py", source)]);
    let (scratch, program) = (&project.scratch, "import k; assert k.f(0) == 0x1122334455667788");
    project.exec(program).exits(0);
    scratch.run("seal .").exits(0);
    change(&file_with(&scratch.root, "nbc$"), |bytes| {
        let at = memchr::memmem::find(bytes, &0x1122334455667788u64.to_le_bytes()).unwrap();
        bytes[at] ^= 1;
    });
    project.exec(program).exits(1);
    assert_eq!(findings(scratch, "."), ["broken seal-mismatch"]);
    scratch.run("gc --broken --keep-recent 0 .").exits(0);
    project.exec(&format!("import numba; numba.njit(lambda: 1)(); {program}")).exits(0);
    assert_eq!(findings(scratch, "."), ["ok seal-mismatch"]);
}

#[test]
#[cfg(linux_calls)]
#[ignore = "needs Numba 0.68"]
fn a_miss_behind_a_link_is_seen() {
    let function = "@njit(cache=True)\ndef f(): return 1\nf()";
    let main = format!("import lib.more\n{function}");
    let project = Project::of(&[("volume/more.py", function), ("app/main.py", &main)]);
    let scratch = &project.scratch;
    std::os::unix::fs::symlink("../volume", scratch.path("app/lib")).unwrap();
    run(project.python().arg("app/main.py")).exits(0);
    let watch = || {
        run(scratch
            .cachectl("run --in app --expect-warm --")
            .arg(&project.python)
            .arg("app/main.py"))
    };
    watch().exits(0);
    std::fs::remove_dir_all(scratch.path("volume/__pycache__")).unwrap();
    watch().exits(1).says("more.f");
}

#[test]
#[cfg(linux_calls)]
#[ignore = "needs Numba 0.68 and setpriv from util-linux"]
fn a_cache_that_numba_passes_over_is_named() {
    let project = Project::of(&[("k.py", "@njit(cache=True)\ndef f(): return 1\nf()")]);
    run(project.python().arg("k.py")).exits(0);
    chmod(&project.scratch.path("__pycache__"), 0o555);
    let ran = run(project.scratch.cachectl_unprivileged("run --").arg(&project.python).arg("k.py"));
    chmod(&project.scratch.path("__pycache__"), 0o755);
    ran.says("cannot write to");
}

#[test]
#[cfg(linux_calls)]
#[ignore = "needs Triton 3.4"]
fn compiling_the_same_bytes_again_is_a_miss() {
    let program = Program::new("triton-3.4", "triton_kernels.py", "TRITON_CACHE_DIR");
    assert_eq!(program.misses("cuda"), "cuda");
    let mut watched = program.scratch.cachectl("run --in cache --expect-warm --");
    watched.arg(&program.python).arg(&program.script).arg("cuda").envs(program.variables.clone());
    run(&mut watched).exits(0);
    run(watched.env("TRITON_ALWAYS_COMPILE", "1")).exits(1).says("cuda miss");
}

#[test]
#[ignore = "needs Triton 3.4 and setpriv from util-linux"]
fn triton_fails_on_a_leftover_of_another_user_and_on_a_lost_binary_of_any_vendor() {
    let program = Program::new("triton-3.4", "triton_kernels.py", "TRITON_CACHE_DIR");
    program.misses("cuda");
    let (scratch, group) = (&program.scratch, program.file("__grp__"));
    let text = std::fs::read_to_string(&group).unwrap();
    std::fs::write(&group, text.replace(".cubin", ".spv")).unwrap();
    remove(&program.file(".cubin$"));
    assert_eq!(findings(scratch, "cache"), ["broken missing-binary"]);

    remove(&group);
    chmod(group.parent().unwrap(), 0o555);
    let mut verify = scratch.cachectl_unprivileged("verify cache");
    let ran = run(verify.envs(program.variables.clone()));
    chmod(group.parent().unwrap(), 0o755);
    ran.exits(1).says("not-writable");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn data_is_checked_behind_an_index_with_keys_of_a_library() {
    for key in ["sig, ('1.4', code), cpu", "'a key of its own', sig"] {
        let source = format!(
            "from numba.core.caching import FunctionCache
class Own(FunctionCache):
    def _index_key(self, sig, codegen):
        sig, cpu, code = super()._index_key(sig, codegen)
        return {key}
@njit
def half(x): return x / 2
half._cache = Own(half.py_func)
half(1)"
        );
        let project = Project::of(&[("k.py", &source)]);
        project.exec("import k").exits(0);
        project.scratch.run("verify --allow-empty .").exits(0);
        halve(&file_with(&project.scratch.root, "nbc$"));
        project.exec("import k").exits(1);
        project.scratch.run("verify .").exits(1).says("bad-data");
    }
}

#[test]
#[ignore = "needs Numba 0.68 and IPython"]
fn entries_that_hit_get_no_false_note() {
    let sets = "import collections\nForest = collections.namedtuple('Sets', 'a b')
@njit(cache=True)\ndef make(): return Forest(1, 2.0)\n@njit(cache=True)\ndef root(forest): return forest.a";
    let project = Project::of(&[("sets.py", sets)]);
    let count_hits = "from sets import *; root(make()); print(len(root.stats.cache_hits))";
    assert_eq!([(); 2].map(|()| project.exec(count_hits).stdout), ["0\n", "1\n"]);
    let as_a_kernel = r#"import os
from IPython.core.compilerop import CachingCompiler
from IPython.core.interactiveshell import InteractiveShell
class Kernel(CachingCompiler):
    def get_code_name(self, raw, code, number): return f"{os.getcwd()}/ipykernel_42/{number}.py"
shell = InteractiveShell.instance(compiler_class=Kernel)
shell.run_cell("import numba\n@numba.njit(cache=True)\ndef inc(x): return x\ninc(1)").raise_error()"#;
    project.exec(as_a_kernel).exits(0);
    assert_eq!(project.scratch.json("stats .")["entries"], 3);
    assert_eq!(findings(&project.scratch, "."), [""; 0]);
}
