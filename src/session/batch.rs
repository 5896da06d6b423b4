//! Fresh reads at a shared cost.
//!
//! Every caller gets the result of a read that began after it asked. Those who ask while a read is under way share
//! the next one, so each key has at most one read running.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use crate::lock;

pub struct Batches<K, V> {
    lanes: Arc<Mutex<HashMap<K, Lane<V>>>>,
    patience: Duration,
}

/// Exists only while someone waits or a read runs.
struct Lane<V> {
    /// The callers of the next read.
    next: Option<watch::Sender<Option<V>>>,
    /// When the latest read began.
    since: Instant,
}

impl<K, V> Batches<K, V>
where
    K: Clone + Eq + Hash + Send + 'static,
    V: Clone + Send + Sync + 'static,
{
    pub fn new(patience: Duration) -> Self {
        Self { lanes: Arc::default(), patience }
    }

    /// `None` once a read of this key has run for longer than the patience. Callers then fail at once until it ends.
    pub async fn read<F>(&self, key: &K, read: impl Fn(K) -> F + Send + 'static) -> Option<V>
    where
        F: Future<Output = V> + Send,
    {
        let (mut result, mut since) = self.join(key, read);
        loop {
            if let Ok(result) = timeout_at(since + self.patience, result.wait_for(Option::is_some)).await {
                return result.ok()?.clone();
            }
            // The read that was running may have ended in time, and this caller's has then had less.
            since = lock(&self.lanes).get(key).map(|lane| lane.since).filter(|latest| *latest > since)?;
        }
    }

    fn join<F>(&self, key: &K, read: impl Fn(K) -> F + Send + 'static) -> (watch::Receiver<Option<V>>, Instant)
    where
        F: Future<Output = V> + Send,
    {
        let mut lanes = lock(&self.lanes);
        if let Some(lane) = lanes.get_mut(key) {
            return (lane.next.get_or_insert_default().subscribe(), lane.since);
        }
        let ((sender, receiver), since) = (watch::channel(None), Instant::now());
        lanes.insert(key.clone(), Lane { next: Some(sender), since });

        let (lanes, key) = (self.lanes.clone(), key.clone());
        tokio::spawn(async move {
            while let Some(callers) = Self::take_callers(&lanes, &key) {
                callers.send_replace(Some(read(key.clone()).await));
            }
        });
        (receiver, since)
    }

    fn take_callers(lanes: &Mutex<HashMap<K, Lane<V>>>, key: &K) -> Option<watch::Sender<Option<V>>> {
        let mut lanes = lock(lanes);
        let lane = lanes.get_mut(key)?;
        lane.since = Instant::now();
        let callers = lane.next.take();
        if callers.is_none() {
            lanes.remove(key);
        }
        callers
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering};

    use tokio::time::sleep;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[tokio::test(start_paused = true)]
    async fn a_read_under_way_is_never_shared() {
        let (batches, reads) = (Batches::new(SECOND), Arc::new(AtomicU32::new(0)));
        let ask_at = async |milliseconds| {
            sleep(Duration::from_millis(milliseconds)).await;
            let reads = reads.clone();
            let read = move |()| {
                let number = reads.fetch_add(1, Ordering::Relaxed) + 1;
                async move {
                    sleep(Duration::from_millis(900)).await;
                    number
                }
            };
            batches.read(&(), read).await
        };
        let results = tokio::join!(ask_at(0), ask_at(0), ask_at(10), ask_at(800), ask_at(1000));
        assert_eq!(results, (Some(1), Some(1), Some(2), Some(2), Some(3)));
        sleep(SECOND).await;
        assert!(lock(&batches.lanes).is_empty());
    }

    #[tokio::test(start_paused = true)]
    async fn a_read_that_hangs_holds_up_only_its_own_key_and_only_once() {
        let (batches, start) = (Batches::new(SECOND), Instant::now());
        let read = async |key| if key == "hangs" { std::future::pending().await } else { 7 };
        assert_eq!(batches.read(&"hangs", read).await, None);
        assert_eq!(batches.read(&"hangs", read).await, None);
        assert_eq!(batches.read(&"other", read).await, Some(7));
        assert!((SECOND..SECOND * 11 / 10).contains(&start.elapsed()));
    }
}
