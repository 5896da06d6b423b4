//! Feeds libFuzzer's inputs to the target that `FUZZ_TARGET` names. With `FUZZ_SEEDS=DIR`, it writes the seeds instead.
#![no_main]

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs, process};

use roleport::fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    if let Some(corpus) = env::var_os("FUZZ_SEEDS") {
        for target in TARGETS {
            let directory = Path::new(&corpus).join(target.name);
            fs::create_dir_all(&directory)
                .and_then(|()| fs::write(directory.join("seed"), target.seed))
                .expect("a writable corpus");
        }
        process::exit(0);
    }
    let name = env::var("FUZZ_TARGET").expect("FUZZ_TARGET is set");
    TARGETS.iter().find(|target| target.name == name).expect("FUZZ_TARGET names a target")
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&TARGET), |input: &[u8]| (TARGET.check)(input));
