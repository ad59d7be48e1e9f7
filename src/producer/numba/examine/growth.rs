//! Finds overloads that can never hit, so that each run adds another.

use foldhash::{HashMap, HashSet};

use crate::entry::Code;
use crate::format::Exam;
use crate::producer::numba::index::Index;
use crate::text;

/// What in a type's name keeps it from equalling itself in another process; the finding's code,
/// the cause and the cure.
const NEVER_EQUAL: [(&str, Code, &str, &str); 4] = [
    (
        "type(CPUDispatcher(",
        Code::FunctionArgument,
        "argument is a compiled function",
        "call the function by its global name instead, or start the program with `cachectl run --exact`",
    ),
    ("jitclass.", Code::NeverHits, "argument is a jitclass", "pass its fields, or use a structref"),
    (
        "omitted(default=nan)",
        Code::NeverHits,
        "default is nan",
        "pass that argument, or default to None",
    ),
    (
        "omitted(default=array(",
        Code::NeverHits,
        "omitted argument has an array for its default",
        "pass that argument, or default to None",
    ),
];

pub fn check(exam: &mut Exam, file: &str, index: &Index) {
    let findings = exam.entry.findings.len();
    for (mark, code, cause, cure) in NEVER_EQUAL {
        if let Some(overload) = index.overloads.iter().find(|it| it.signature.mentions(mark)) {
            let message = format!(
                "{file} has the overload {}, whose {cause}. That never hits in another process, \
                 and each run adds one",
                text::excerpt(&overload.signature.to_string())
            );
            exam.report(code, message).advise(format!("To stop that, {cure}"));
        }
    }
    if exam.entry.findings.len() == findings && index.copies_class_of_main {
        let message = format!(
            "{file} has an argument whose class is defined in __main__. Unless cached code makes the \
             value, that never hits in another process, and each run adds an overload"
        );
        exam.report(Code::NeverHits, message).advise("Move the class into a module");
    }
    if index.overloads.len() > 1 {
        check_twins(exam, file, index, exam.entry.findings.len() > findings);
    }
}

fn check_twins(exam: &mut Exam, file: &str, index: &Index, is_explained: bool) {
    let mut closures = HashMap::<_, Vec<_>>::default();
    for overload in &index.overloads {
        let signature = overload.signature.to_string();
        let rest = (signature, overload.target, overload.gpu, overload.bytecode_hash);
        closures.entry(rest).or_default().push(overload.closure_hash);
    }
    let distinct = |hashes: &Vec<&str>| hashes.iter().collect::<HashSet<_>>().len();
    if let Some(count) = closures.values().map(distinct).max().filter(|&count| count > 1) {
        let message = format!(
            "{file} has {count} overloads that differ only in their closure. If each run adds \
             one, the closure never hits"
        );
        exam.report(Code::ClosureVariants, message)
            .advise("Pass the captured value as an argument");
    }
    let twins = closures.values().map(|hashes| hashes.len() - distinct(hashes) + 1).max();
    if let Some(count) = twins.filter(|&count| count > 1 && !is_explained) {
        let message = format!(
            "{file} has {count} overloads that differ in nothing visible. If each run adds one, \
             the type of an argument never equals itself in another process"
        );
        exam.report(Code::NeverHits, message).advise("Pass plainer values");
    }
}
