//! Decides for the back end `auto` whether a plan is worth running on a GPU.
//!
//! Narrowing a column for the device is a pass over it on the CPU, so a query that runs once is always
//! faster there. The GPU is tried only once a plan has cost about as much on the CPU as it does to open
//! the device and compile a kernel. It is kept only if it turns out faster.

use std::sync::Mutex;
use std::time::Duration;

use super::Backend;

/// With fewer rows, a round trip to the device takes about as long as the CPU needs for the query.
const MIN_ROWS: usize = 2_000_000;

const SETUP_TIME: Duration = Duration::from_secs(1);

/// How long one plan has taken to run.
#[derive(Debug, Default)]
pub(super) struct Timings(Mutex<Times>);

#[derive(Debug, Default)]
struct Times {
    all_on_cpu: Duration,
    best_on_cpu: Option<Duration>,
    best_on_gpu: Option<Duration>,
}

impl Timings {
    pub fn add(&self, backend: Backend, time: Duration) {
        let times = &mut *self.0.lock().unwrap();
        let best = match backend {
            Backend::Vulkan => &mut times.best_on_gpu,
            _ => {
                times.all_on_cpu += time;
                &mut times.best_on_cpu
            }
        };
        *best = Some(best.map_or(time, |best| best.min(time)));
    }

    /// An error is the reason for the CPU.
    pub fn reason_for_gpu(&self, rows: usize) -> Result<&'static str, &'static str> {
        let times = self.0.lock().unwrap();
        match times.best_on_gpu {
            _ if rows < MIN_ROWS => Err("the table is too small to gain from a GPU"),
            None if times.all_on_cpu < SETUP_TIME => {
                Err("it has not yet run often enough to repay setting up a GPU")
            }
            None => Ok("it has run often enough to try the GPU"),
            gpu if gpu < times.best_on_cpu => Ok("it was faster on the GPU"),
            _ => Err("it was slower on the GPU, or failed there"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gpu_is_tried_late_and_kept_only_if_it_is_faster() {
        for (gpu_ms, is_kept) in [(10, true), (700, false)] {
            let timings = Timings::default();
            for _ in 0..2 {
                assert!(timings.reason_for_gpu(MIN_ROWS).is_err());
                timings.add(Backend::Cpu, Duration::from_millis(600));
            }
            assert!(
                timings.reason_for_gpu(MIN_ROWS).is_ok()
                    && timings.reason_for_gpu(MIN_ROWS - 1).is_err()
            );
            timings.add(Backend::Vulkan, Duration::from_millis(gpu_ms));
            assert_eq!(timings.reason_for_gpu(MIN_ROWS).is_ok(), is_kept);
        }
    }
}
