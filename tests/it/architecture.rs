//! Imports point down.

use std::fs;

use regex::Regex;

use crate::support::{files_under, repo};

/// The library's modules, from the top. None may use one of its own row, or of a row above.
const ROWS: &[&[&str]] = &[
    &["fuzz"],
    &["exact"],
    &["observe", "ship"],
    &["query", "workflow"],
    &["key", "store"],
    &["gc"],
    &["catalog"],
    &["producer"],
    &["format"],
    &["manifest", "parse", "postgres", "python"],
    &["entry", "fs", "memory"],
    &["policy"],
    &["units"],
    &["error"],
    &["digest", "text"],
];

#[test]
fn imports_point_down() {
    let row_of = |module: &str| ROWS.iter().position(|row| row.contains(&module));
    let (paths, names) =
        (Regex::new(r"crate::(\w+|\{[^}]*\})").unwrap(), Regex::new(r"\w+").unwrap());
    let mut faults = Vec::new();
    for file in
        files_under(&repo("src")).iter().filter(|it| it.extension().is_some_and(|it| it == "rs"))
    {
        let top = file.strip_prefix(repo("src")).unwrap().iter().next().unwrap().to_str().unwrap();
        let own = top.trim_end_matches(".rs");
        if ["bin", "lib"].contains(&own) {
            continue;
        }
        let own_row = row_of(own).unwrap_or_else(|| panic!("{own} is in no row"));
        let source = fs::read_to_string(file).unwrap();
        let code =
            Vec::from_iter(source.lines().filter(|line| !line.trim_start().starts_with("//")))
                .join("\n");
        for path in paths.captures_iter(&code) {
            // What is no module comes through lib.rs, which hides the direction.
            let used = names.find_iter(&path[1]).map(|it| it.as_str());
            let is_wrong =
                |used: &&str| *used != own && row_of(used).is_none_or(|row| row <= own_row);
            faults.extend(
                used.filter(is_wrong).map(|used| format!("{} uses {used}", file.display())),
            );
        }
    }
    assert_eq!(faults, [""; 0]);
}
