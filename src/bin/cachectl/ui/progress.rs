//! A progress bar on stderr, shown only on a terminal and only when the work takes a while.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

/// A bar that flashes by is only noise.
const PATIENCE: Duration = Duration::from_millis(200);

pub struct Progress {
    bar: ProgressBar,
}

impl Progress {
    pub fn new() -> Self {
        let style =
            ProgressStyle::with_template("reading {wide_bar} {bytes} of {total_bytes}, {eta} left");
        Self {
            bar: ProgressBar::hidden()
                .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar())),
        }
    }

    /// For a number of steps that each take a while.
    pub fn counting(steps: u32, is_shown: bool) -> Self {
        let style =
            ProgressStyle::with_template("{spinner} {msg} run {wide_bar} {pos}/{len}, {elapsed}");
        let bar = if is_shown { ProgressBar::new(steps.into()) } else { ProgressBar::hidden() };
        if !bar.is_hidden() {
            bar.enable_steady_tick(PATIENCE);
        }
        Self { bar: bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar())) }
    }

    pub fn begin(&self, step: &'static str) {
        self.bar.set_message(step);
        self.bar.inc(1);
    }

    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }

    pub fn reporter(&self) -> impl Fn(u64, u64) + Send + Sync + 'static {
        let (bar, start) = (self.bar.clone(), Instant::now());
        move |done, total| {
            if done >= total {
                return bar.finish_and_clear();
            }
            if bar.is_finished() {
                bar.reset();
            }
            if bar.is_hidden() && start.elapsed() > PATIENCE {
                bar.set_draw_target(ProgressDrawTarget::stderr());
            }
            bar.set_length(total);
            bar.set_position(done);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
