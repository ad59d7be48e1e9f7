//! The command's part in the exact cache: it serves the store to Python processes.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode};

use cachectl::{Error, Exact, Result};

const DETACHED: &str = "detached";

pub fn prepare(store: Option<&Path>) -> Result<Exact> {
    let binary = std::env::current_exe().map_err(|cause| Error::io("find", "cachectl", cause))?;
    Exact::new(store, &binary)
}

/// Standard input and output are a socket to Python. The work is left to a second process, which is
/// no child of Python's, so that a program that waits for all its children does not wait for it.
pub fn serve() -> ExitCode {
    let serve = || {
        if std::env::args_os().nth(1).is_none_or(|word| word != DETACHED) {
            let binary = std::env::current_exe()?;
            return Command::new(binary).arg0(Exact::SERVER).arg(DETACHED).spawn().map(drop);
        }
        let socket = File::from(io::stdin().as_fd().try_clone_to_owned()?);
        Exact::serve(&socket, &socket);
        Ok(())
    };
    serve().map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
