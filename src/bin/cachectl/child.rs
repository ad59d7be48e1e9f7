//! Runs the user's command as a shell would, for `run` and `put`.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};

use cachectl::Error;

use crate::ui::{self, Exit};

/// If the command cannot be started, says why and gives a shell's code for that.
pub fn start(command: &mut Command) -> Result<Child, Exit> {
    command.spawn().map_err(|cause| {
        let code = if cause.kind() == io::ErrorKind::NotFound { 127 } else { 126 };
        ui::error_all(&[Error::io("run", command.get_program(), cause)]);
        Exit::OfCommand(code)
    })
}

pub fn exit_code(status: ExitStatus) -> u8 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
}
