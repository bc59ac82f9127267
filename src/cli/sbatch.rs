//! Reads the options that a user passes on to `sbatch`.

use super::output::tell;
use crate::error::{Error, Result};

/// A long option, the shortest form of it that `sbatch` accepts, and its letter.
struct Name(&'static str, &'static str, Option<char>);

const CLUSTERS: Name = Name("clusters", "clusters", Some('M'));
/// Older releases of Slurm spell it so.
const CLUSTER: Name = Name("cluster", "cluster", None);

const NO_JOB: &str = "with it, sbatch gives no job id; to see the scripts, use --dry-run";
const REFUSED: [(Name, &str); 8] = [
    (Name("array", "ar", Some('a')), "--jobs sets the array, and --max-running limits the tasks that run at once"),
    (Name("wrap", "wr", None), "simetrics writes the batch scripts"),
    (Name("wait", "wait", Some('W')), "use the --wait of simetrics, which also waits for the merge"),
    (Name("test-only", "te", None), NO_JOB),
    (Name("quiet", "qu", Some('Q')), NO_JOB),
    (Name("help", "he", Some('h')), NO_JOB),
    (Name("usage", "usa", None), NO_JOB),
    (Name("version", "vers", Some('V')), NO_JOB),
];
/// The options of simetrics come later, and so win over these.
const OVERRIDDEN: [(Name, &str); 3] = [
    (Name("job-name", "j", Some('J')), "simetrics finds its jobs by their names"),
    (Name("output", "ou", Some('o')), "the logs go to slurm/ in the run directory"),
    (Name("cpus-per-task", "cpus-per-t", Some('c')), "--cpus sets it"),
];

impl Name {
    /// If `word` is this option, the value that is joined to it, which may be empty.
    fn value_in<'a>(&self, word: &'a str) -> Option<&'a str> {
        let Self(long, shortest, letter) = self;
        let Some(option) = word.strip_prefix("--") else { return word.strip_prefix('-')?.strip_prefix((*letter)?) };
        let (name, value) = option.split_once('=').unwrap_or((option, ""));
        (long.starts_with(name) && name.starts_with(shortest)).then_some(value)
    }
}

/// Refuses the options that would break the array or the merge job, and notes those that have no effect.
pub(super) fn check(options: &[String]) -> Result<()> {
    let mut awaits_value = false;
    for word in options {
        let refused = |cause: &str, fix: &str| Err(Error::input(cause).at(format!("--sbatch={word}")).hint(fix));
        if let Some((_, fix)) = REFUSED.iter().find(|(name, _)| name.value_in(word).is_some()) {
            return refused("this option would break the job array or the merge job", fix);
        }
        if word == "--" || word == ":" || !(word.starts_with('-') || awaits_value) {
            return refused("sbatch would take this for the script", "write an option, as in --sbatch=--qos=long");
        }
        if let Some((_, reason)) = OVERRIDDEN.iter().find(|(name, _)| name.value_in(word).is_some()) {
            tell(format_args!("note: --sbatch={word} has no effect, since {reason}"));
        }
        awaits_value = word.starts_with('-') && !word.contains('=');
    }
    Ok(())
}

/// The clusters that `sbatch` may send a job to, by its options or else its variables. `None` is the login node's.
pub(super) fn clusters(options: &[String]) -> Vec<Option<String>> {
    let given = options.iter().enumerate().rev().find_map(|(position, word)| {
        let value = CLUSTERS.value_in(word).or_else(|| CLUSTER.value_in(word))?;
        if value.is_empty() { options.get(position + 1).cloned() } else { Some(value.to_string()) }
    });
    let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
    // Which of the two variables wins depends on the release, so both are followed.
    let lists = given.map_or_else(|| ["SBATCH_CLUSTERS", "SLURM_CLUSTERS"].map(variable), |list| [Some(list), None]);
    let names: Vec<_> = lists.iter().flatten().flat_map(|list| list.split(',')).map(|name| Some(name.into())).collect();
    if names.is_empty() { vec![None] } else { names }
}
