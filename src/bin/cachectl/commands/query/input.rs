//! Where the shell's lines come from.

use std::io::{self, BufRead, Read};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::sync::atomic::Ordering;

use cachectl::{Error, Result};
use rustyline::error::ReadlineError;
use rustyline::{Behavior, CompletionType, Config, Editor};
use signal_hook::consts::SIGINT;

use super::complete::Names;
use super::shell::Shell;
use crate::ui;

/// Twice the longest statement, so that its own limit is the one that users meet.
const MAX_LINE_BYTES: u64 = 2 << 20;

pub fn from_pipe(shell: &mut Shell) -> Result<()> {
    let refuse = |cause: String| Error::invalid("read", "standard input", cause);
    let (mut stdin, mut line) = (io::stdin().lock(), Vec::new());
    for number in 1.. {
        line.clear();
        let length = (&mut stdin).take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
        match length.map_err(|cause| Error::io("read", "standard input", cause))? as u64 {
            0 => break,
            MAX_LINE_BYTES => {
                return Err(refuse(format!("line {number} is longer than the limit of 2 MiB")));
            }
            _ if line.contains(&0) => {
                return Err(refuse(
                    "it is UTF-16, or no text; save the statements as UTF-8".into(),
                ));
            }
            _ => {}
        }
        match str::from_utf8(&line) {
            Ok(line) => {
                shell.feed(line.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']))
            }
            // Going on could run the rest of a statement without this line's condition.
            Err(_) => {
                return Err(refuse(format!(
                    "line {number} is not UTF-8; save the statements as UTF-8"
                )));
            }
        }
        if shell.has_quit {
            break;
        }
    }
    shell.end_input();
    Ok(())
}

pub fn from_terminal(shell: &mut Shell) -> Result<()> {
    let failed = |cause| Error::io("read from", "the terminal", io::Error::other(cause));
    // The prompt goes to the terminal even if the results go to a file.
    let config = Config::builder()
        .behavior(Behavior::PreferTerm)
        .completion_type(CompletionType::List)
        .max_history_size(1000)
        .map_err(failed)?
        .build();
    let (mut editor, history) = (Editor::with_config(config).map_err(failed)?, history_file());
    editor.set_helper(Some(Names(shell.engine.clone())));
    // History is a convenience, and its absence or loss is no reason to stop.
    let _ = history.as_ref().map(|file| editor.load_history(file));
    let tables: Vec<_> = shell.engine.tables().into_iter().map(|table| table.name).collect();
    ui::note(&format!("tables: {}. End SQL with ';', or try .help", tables.join(", ")));
    let mut typed = Vec::new();
    ui::flag_signal(SIGINT, &shell.is_cancelled)?;
    while !shell.has_quit {
        shell.is_cancelled.store(false, Ordering::Relaxed);
        match editor.readline(if typed.is_empty() { "cachectl> " } else { "     ...> " }) {
            Ok(word)
                if typed.is_empty()
                    && ["exit", "help", "quit"].contains(&word.trim().trim_end_matches(';')) =>
            {
                shell.feed(&format!(".{}", word.trim()));
            }
            Ok(text) => {
                text.lines().for_each(|line| shell.feed(line));
                typed.push(text);
            }
            Err(ReadlineError::Interrupted) => _ = shell.splitter.take(),
            Err(ReadlineError::Eof) => {
                shell.end_input();
                break;
            }
            Err(cause) => return Err(failed(cause)),
        }
        if shell.splitter.is_idle() {
            let _ = editor.add_history_entry(std::mem::take(&mut typed).join("\n"));
            let _ = history.as_ref().map(|file| editor.append_history(file));
        }
    }
    Ok(())
}

fn history_file() -> Option<PathBuf> {
    let state =
        std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|dir| dir.is_absolute());
    let dir = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("cachectl");
    std::fs::DirBuilder::new().recursive(true).mode(0o700).create(&dir).ok()?;
    Some(dir.join("history"))
}
