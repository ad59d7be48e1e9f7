//! Tab completion of the names of tables, columns and commands.

use cachectl::query::Engine;
use rustyline::completion::Completer;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};

const WORDS: &str = ".cache .help .profile .quit .refresh .schema .tables .warm BETWEEN DESCRIBE DISTINCT FROM GROUP \
    HAVING LIMIT OFFSET ORDER SELECT WHERE";

pub struct Names(pub std::rc::Rc<Engine>);

impl Names {
    /// Columns are known only from a scan, so Tab makes one of the tables that the line names, or
    /// of the only one.
    fn all(&self, line: &str) -> Vec<String> {
        let (tables, mut names) = (self.0.tables(), Vec::new());
        for table in &tables {
            let is_meant =
                tables.len() == 1 || line.to_lowercase().contains(&table.name.to_lowercase());
            let scanned =
                (is_meant && !table.cached).then(|| self.0.warm(&table.name).ok()).flatten();
            scanned.iter().for_each(|scanned| crate::ui::warn_all(&scanned.notices));
            names.extend(
                scanned.as_ref().unwrap_or(table).columns.iter().map(|(name, _)| name.clone()),
            );
            names.push(table.name.clone());
        }
        names
    }
}

fn is_keyword(name: &str) -> bool {
    let others = "ALL AS ASC BY CASE DESC END IN LEFT ON RIGHT TO WINDOW";
    WORDS.split(' ').chain(others.split(' ')).any(|word| word.eq_ignore_ascii_case(name))
}

/// Where the last word starts, and what it could become.
fn complete(typed: &str, names: &[String]) -> (usize, Vec<String>) {
    let is_of_word = |c: char| c.is_alphanumeric() || c == '_';
    let start = match typed.rfind('"').filter(|_| typed.matches('"').count() % 2 == 1) {
        Some(quote) => quote,
        None if typed.starts_with('.') && !typed.contains(' ') => 0,
        None => typed.trim_end_matches(is_of_word).len(),
    };
    let (word, is_quoted) =
        (typed[start..].trim_start_matches('"').to_lowercase(), typed[start..].starts_with('"'));
    let fits = |name: &&str| {
        name.to_lowercase().starts_with(&word) && cachectl::text::printable(name) == **name
    };
    let written = |name: &str| match !is_quoted
        && !is_keyword(name)
        && name.chars().all(is_of_word)
        && !name.starts_with(char::is_numeric)
    {
        true => name.into(),
        false => format!("\"{}\"", name.replace('"', "\"\"")),
    };
    let mut found: Vec<_> = names.iter().map(String::as_str).filter(fits).map(written).collect();
    if found.is_empty() && !is_quoted {
        found.extend(WORDS.split(' ').filter(fits).map(String::from));
    }
    found.sort();
    found.dedup();
    (start, found)
}

impl Completer for Names {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let is_command = line.starts_with('.') && !line.contains(' ');
        Ok(complete(&line[..at], &if is_command { Vec::new() } else { self.all(line) }))
    }
}

impl Hinter for Names {
    type Hint = String;
}

impl Highlighter for Names {}

impl Validator for Names {}

impl Helper for Names {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_come_before_keywords_and_get_their_quotes() {
        let names = ["unit price", "Units", "sales", "u\x1b[2J"].map(String::from);
        assert_eq!(
            complete("select sum(un", &names),
            (11, vec!["\"unit price\"".into(), "Units".into()])
        );
        assert_eq!(complete("select \"unit p", &names).1, ["\"unit price\""]);
        assert_eq!([complete("sel", &names).1, complete(".sch", &[]).1], [["SELECT"], [".schema"]]);
        assert_eq!(complete("u", &names).1.len(), 2);
    }
}
