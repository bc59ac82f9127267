//! Random sequences of edits and interruptions, with a method that counts its own fits.

use std::collections::HashSet;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use proptest::prelude::*;
use proptest::sample::subsequence;
use proptest::test_runner::{Config, RngSeed};
use simetrics::rand::RngExt;
use simetrics::{
    Context, Dataset, Ending, Estimate, Event, Failure, Fit, Method, Observer, Registry, Run, RunOptions, Study,
};

use super::outputs;

/// The observations and the first value of a data set, and the method's `shift` and revision.
type FitKey = (usize, u64, u32, u32);
type Log = Arc<Mutex<Vec<FitKey>>>;

/// The mean, shifted, with noise from the method's own stream.
struct Shifted {
    shift: u32,
    revision: u32,
    log: Log,
}

impl Method for Shifted {
    fn parameters(&self) -> Vec<String> {
        vec!["mean".to_string()]
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let y = data.table.numbers("y")?;
        self.log.lock().unwrap().push((y.len(), y[0].to_bits(), self.shift, self.revision));
        let mean = context.shared("mean", || y.iter().sum::<f64>() / y.len() as f64);
        if *mean > 0.7 && self.shift == 2 {
            return Err(Failure::new("too_large", "failures are stored like any other fit"));
        }
        let noise: f64 = context.rng("noise").random();
        Ok(Fit::new(vec![Estimate::point("mean", *mean + noise + f64::from(10 * self.shift + 100 * self.revision))]))
    }
}

#[derive(Clone, Debug)]
struct Version {
    levels: Vec<usize>,
    /// The name and the `shift` of each.
    methods: Vec<(char, u32)>,
    writes_default: bool,
    truth: u32,
    seed: u32,
    revision: u32,
    replications: u32,
}

impl Version {
    fn study(&self, log: &Log) -> Study {
        #[derive(serde::Deserialize)]
        struct Keys {
            shift: Option<u32>,
        }
        let Self { levels, truth, seed, revision, replications, .. } = self.clone();
        let mut text = format!(
            "seed = {seed}\nreplications = {replications}\nfigure = []\ntruth.mean = {truth}\n\
             dgp = {{ kind = 'table', observations = 1, columns.y = 'uniform(0, 1)' }}\n\
             sweep = {{ 'dgp.observations' = {levels:?} }}\n"
        );
        for (name, shift) in &self.methods {
            let key = if *shift > 0 || self.writes_default { format!(", shift = {shift}") } else { String::new() };
            text += &format!("method.{name} = {{ kind = 'shifted'{key} }}\n");
        }
        let log = log.clone();
        let registry = Registry::default().with_method("shifted", move |settings| {
            let shift = settings.or_default("shift", settings.read::<Keys>()?.shift, 0);
            Ok(Box::new(Shifted { shift, revision, log: log.clone() }))
        });
        Study::parse("study", &text).unwrap().with_registry(registry.with_revision("shifted", revision))
    }
}

#[derive(Clone, Debug)]
enum Fate {
    Finishes,
    /// After so many replications.
    IsCancelled(usize),
    /// It finishes, but so many bytes of what it wrote never reach the disk.
    IsKilled(u64),
    IsPruned,
}

fn versions() -> impl Strategy<Value = Version> {
    let levels = subsequence(vec![2, 3, 4], 1..=3).prop_shuffle();
    let names = subsequence(vec!['A', 'B', 'C'], 1..=3).prop_shuffle();
    let rarely_two = || prop_oneof![5 => Just(1), 1 => Just(2)];
    (levels, names, [0..3u32, 0..3, 0..3], any::<bool>(), 0..2u32, rarely_two(), rarely_two(), 1..5u32).prop_map(
        |(levels, names, shifts, writes_default, truth, seed, revision, replications)| {
            let methods = names.into_iter().zip(shifts).collect();
            Version { levels, methods, writes_default, truth, seed, revision, replications }
        },
    )
}

fn fates() -> impl Strategy<Value = Fate> {
    prop_oneof![
        3 => Just(Fate::Finishes),
        2 => (0..5usize).prop_map(Fate::IsCancelled),
        2 => (1..500u64).prop_map(Fate::IsKilled),
        1 => Just(Fate::IsPruned),
    ]
}

struct Canceller {
    after: usize,
    seen: AtomicUsize,
}

impl Observer for Canceller {
    fn event(&self, event: &Event) {
        if matches!(event, Event::Progress { .. }) {
            self.seen.fetch_add(1, Ordering::Relaxed);
        }
    }

    fn is_cancelled(&self) -> bool {
        self.seen.load(Ordering::Relaxed) >= self.after
    }
}

/// Cuts `bytes` off what was written past `length`, and gives the number of fits whose lines lose their end.
fn cut(journal: &Path, length: usize, bytes: u64) -> usize {
    let whole = std::fs::read_to_string(journal).unwrap();
    let kept = whole.len().saturating_sub(bytes as usize).max(length);
    std::fs::write(journal, &whole[..kept]).unwrap();
    let first_lost = whole[..kept].rfind('\n').map_or(0, |end| end + 1);
    whole[first_lost..].lines().filter(|line| line.ends_with('}') && !line.contains(" data {")).count()
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_stored_fit_is_computed_again_and_the_outputs_are_fresh(steps in prop::collection::vec((versions(), fates()), 2..8)) {
        let scratch = tempfile::tempdir().unwrap();
        let out = scratch.path().join("out");
        let journal = out.join("journal.log");
        // One thread stores the fits in the order of the log.
        let options = RunOptions::new().out(&out).threads(1);
        let mut stored: HashSet<FitKey> = HashSet::new();
        for (step, (version, fate)) in steps.iter().enumerate() {
            // A fresh run shows which fits this version wants, and what its outputs are.
            let fresh = scratch.path().join(step.to_string());
            let wanted = Log::default();
            version.study(&wanted).run(&RunOptions::new().out(&fresh).threads(2), &()).unwrap();
            let wanted: HashSet<FitKey> = wanted.lock().unwrap().iter().copied().collect();
            let missing: HashSet<FitKey> = wanted.difference(&stored).copied().collect();

            let log = Log::default();
            let study = version.study(&log);
            let work = study.preview(&options).unwrap();
            prop_assert_eq!((work.to_compute(), work.reused), (missing.len() as u64, (wanted.len() - missing.len()) as u64));

            let length = std::fs::read(&journal).map_or(0, |bytes| bytes.len());
            let after = if let Fate::IsCancelled(after) = fate { *after } else { usize::MAX };
            let run = study.run(&options, &Canceller { after, seen: AtomicUsize::new(0) }).unwrap();
            let mut computed = log.lock().unwrap().clone();
            prop_assert!(computed.iter().all(|fit| missing.contains(fit)));
            if run.ending() == Ending::Complete {
                prop_assert_eq!(computed.len(), missing.len());
                prop_assert!(outputs(&out) == outputs(&fresh));
            } else {
                prop_assert!(after < usize::MAX && run.done() < run.total());
            }
            drop(run);

            if let Fate::IsKilled(bytes) = fate {
                let lost = cut(&journal, length, *bytes);
                computed.truncate(computed.len() - lost);
            }
            stored.extend(computed);
            if let Fate::IsPruned = fate {
                // Later replications of what the study uses stay.
                let all = Log::default();
                let longest = Version { replications: 4, ..version.clone() };
                longest.study(&all).run(&RunOptions::new().out(fresh.join("longest")), &()).unwrap();
                let before = stored.len();
                stored.retain(|fit| all.lock().unwrap().contains(fit));
                prop_assert_eq!(Run::prune(&out).unwrap().fits(), (before - stored.len()) as u64);
            }
        }
    }
}
