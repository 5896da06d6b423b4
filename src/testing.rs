//! Shared by the unit tests.

/// Seeded damage to `sample`: what a parser's property test feeds it.
pub fn mutations(sample: &[u8], count: u64) -> impl Iterator<Item = Vec<u8>> {
    (0..count).map(move |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut bytes = sample.to_vec();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..=bytes.len());
            let end = bytes.len().min(at + rng.usize(..9));
            match rng.u8(..5) {
                0 => bytes.truncate(at),
                1 => drop(bytes.drain(at..end)),
                2 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
                3 => bytes.insert(at, *rng.choice(b"\0\n\r \"'\\/.:;=%-$[]").unwrap()),
                _ => drop(bytes.splice(at..end.min(at + 1), [rng.u8(..)])),
            }
        }
        bytes
    })
}

pub fn text_mutations(sample: &str, count: u64) -> impl Iterator<Item = String> {
    mutations(sample.as_bytes(), count).map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
}
