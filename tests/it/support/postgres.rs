//! A PostgreSQL server of a test's own, on a socket in its scratch directory and on no network.

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use super::{Scratch, chmod, run};

pub const PASSWORD: &str = "s3cr@t";

pub struct Postgres {
    pub scratch: Scratch,
    programs: PathBuf,
}

impl Postgres {
    pub fn start() -> Self {
        let releases = std::fs::read_dir("/usr/lib/postgresql")
            .expect("PostgreSQL is missing; run scripts/install-tools.sh");
        let programs = releases
            .map(|release| release.unwrap().path().join("bin"))
            .filter(|bin| bin.join("initdb").exists())
            .max()
            .unwrap();
        let server = Self { scratch: Scratch::new(), programs };
        chmod(&server.scratch.write("password", PASSWORD), 0o644);
        if rustix::process::geteuid().is_root() {
            run(server.scratch.command("chown").args(["nobody", "."])).exits(0);
        }
        run(server.program("initdb").args([
            "-D",
            "data",
            "-U",
            "texera",
            "-A",
            "scram-sha-256",
            "--pwfile",
            "password",
            "-E",
            "UTF8",
            "--no-sync",
        ]))
        .exits(0);
        server.restart("-c listen_addresses=''");
        server
    }

    /// The server refuses to run as root, so its programs run as the directory's owner.
    pub fn program(&self, name: &str) -> Command {
        let mut command = self.scratch.command(if name == "openssl" {
            name.into()
        } else {
            self.programs.join(name)
        });
        command.uid(self.scratch.root.metadata().unwrap().uid());
        command
    }

    pub fn restart(&self, options: &str) {
        self.stop();
        let options = format!("-k {} -c fsync=off {options}", self.scratch.root.display());
        run(self
            .program("pg_ctl")
            .args(["-D", "data", "-l", "log", "-w", "-o", &options, "start"]))
        .exits(0);
    }

    /// As abruptly as a crash.
    pub fn stop(&self) {
        run(self.program("pg_ctl").args(["-D", "data", "-m", "immediate", "-w", "stop"]));
    }

    pub fn url(&self) -> String {
        format!(
            "postgres://texera:{}@/postgres?host={}",
            PASSWORD.replace('@', "%40"),
            self.scratch.root.display()
        )
    }

    pub fn psql(&self) -> Command {
        let mut command = self.program("psql");
        command.args(["-XqAt", "-v", "ON_ERROR_STOP=1", &self.url()]);
        command
    }

    #[track_caller]
    pub fn sql(&self, sql: &str) -> String {
        run(self.psql().args(["-c", sql])).exits(0).stdout.trim().into()
    }

    /// Waits until a statement gives a row.
    #[track_caller]
    pub fn await_row(&self, sql: &str) {
        assert!((0..2000).any(|_| !self.sql(sql).is_empty()), "no row for {sql}");
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop();
    }
}
