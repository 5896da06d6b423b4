//! Counts of the calls that went out, for the metrics.

use std::time::Duration;

#[derive(Clone, Debug, Default)]
pub struct Statistics {
    /// In the order of [`Outcome::ALL`].
    pub outcomes: [u64; 4],
    /// The calls that took no longer than each of [`Self::BOUNDS`].
    pub within: [u64; 8],
    pub total_time: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Success,
    Refused,
    Throttled,
    Failed,
}

impl Outcome {
    pub const ALL: [Self; 4] = [Self::Success, Self::Refused, Self::Throttled, Self::Failed];
}

impl Statistics {
    /// In seconds.
    pub const BOUNDS: [f64; 8] = [0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0];

    pub fn record(&mut self, outcome: Outcome, took: Duration) {
        self.outcomes[outcome as usize] += 1;
        for (count, bound) in self.within.iter_mut().zip(Self::BOUNDS) {
            *count += u64::from(took.as_secs_f64() <= bound);
        }
        self.total_time += took;
    }
}
