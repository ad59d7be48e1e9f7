//! Runs statements and dot commands. One that fails is reported, and the next one runs.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use cachectl::query::{Backend, Engine};
use cachectl::{ErrorKind, Result};

use super::print::{self, Format};
use super::split::Splitter;
use crate::ui::{self, Output};

pub struct Shell<'a> {
    pub engine: Rc<Engine>,
    pub format: Format,
    pub out: &'a mut Output,
    pub splitter: Splitter,
    pub profiles: bool,
    pub has_failed: bool,
    pub has_quit: bool,
    /// Set by Ctrl-C on a terminal.
    pub is_cancelled: Arc<AtomicBool>,
}

impl<'a> Shell<'a> {
    pub fn new(engine: Engine, format: Format, out: &'a mut Output) -> Self {
        Self {
            is_cancelled: engine.stop_flag(),
            engine: engine.into(),
            format,
            out,
            splitter: Splitter::default(),
            profiles: false,
            has_failed: false,
            has_quit: false,
        }
    }

    pub fn feed(&mut self, mut line: &str) {
        // A dot command ends with its line, and needs no `;`.
        while self.splitter.is_idle() && line.trim_start().starts_with('.') {
            let (command, rest) = line.split_once(';').unwrap_or((line, ""));
            self.run(command);
            line = rest;
        }
        self.splitter.feed(line).iter().for_each(|statement| self.run(statement));
    }

    /// The last statement needs no `;`.
    pub fn end_input(&mut self) {
        if let Some(statement) = self.splitter.take() {
            self.run(&statement);
        }
    }

    fn run(&mut self, statement: &str) {
        if self.has_quit || self.is_cancelled.load(Ordering::Relaxed) {
            return;
        }
        let result = match statement.trim().strip_prefix('.') {
            Some(command) => self.dot_command(command),
            None => self.query(statement),
        };
        self.out.flush();
        self.has_quit |= self.out.is_closed();
        match result {
            Err(error) if error.kind() == ErrorKind::Interrupted => {
                ui::note("cancelled; the caches stay warm")
            }
            Err(error) => self.fail(&error),
            Ok(()) => {}
        }
    }

    fn fail(&mut self, error: &cachectl::Error) {
        self.has_failed = true;
        ui::error_all(&[error]);
    }

    fn query(&mut self, sql: &str) -> Result<()> {
        let answer = self.engine.query(sql)?;
        let profile = answer.profile();
        ui::warn_all(&profile.notices);
        if profile.backend == Backend::Cpu
            && self.engine.device() != "CPU"
            && self.format != Format::Json
        {
            ui::note(&format!("this ran on the CPU, because {}", profile.reason));
        }
        print::answer(self.out, &answer, self.format, self.engine.device());
        if self.profiles && self.format != Format::Json {
            self.out.flush();
            print::profile(profile, &self.engine);
        }
        Ok(())
    }
}
