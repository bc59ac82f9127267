//! One of several parts of a run, which can be computed on separate machines.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Run;

pub(crate) const MOST_SHARDS: u32 = 10_000;
/// The folder of a run directory that holds its shards.
const FOLDER: &str = "shards";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Shard {
    pub count: u32,
    /// From 1.
    pub number: u32,
}

impl Shard {
    pub const WHOLE: Self = Self { count: 1, number: 1 };

    pub fn all(count: u32) -> impl Iterator<Item = Self> {
        (1..=count).map(move |number| Self { count, number })
    }

    pub(super) fn is_valid(self) -> bool {
        (1..=self.count).contains(&self.number) && self.count <= MOST_SHARDS
    }

    /// Its first replication of a design. From there it has every `count`-th.
    ///
    /// So each shard has a like share of every design, and raising `--reps` moves nothing between
    /// shards. The designs start at different shards, to spread what does not divide evenly.
    pub(super) fn first(self, design: usize, designs: usize) -> u32 {
        let count = u64::from(self.count);
        let start = design as u64 * (count / designs as u64).max(1) % count;
        ((u64::from(self.number) - 1 + count - start) % count) as u32 + 1
    }

    /// Where it is kept inside the directory of the whole run. `number` may be a shell variable.
    pub fn folder(number: impl fmt::Display, count: u32) -> String {
        format!("{FOLDER}/{number}-of-{count}")
    }

    pub fn directory(self, whole: &Path) -> PathBuf {
        whole.join(Self::folder(self.number, self.count))
    }

    /// The directory of the whole run, if `directory` is where that keeps this shard.
    pub fn whole_around(self, directory: &Path) -> Option<&Path> {
        directory.parent()?.parent().filter(|_| directory.ends_with(Self::folder(self.number, self.count)))
    }

    /// The shards that have been begun inside the directory of a whole run, in order.
    pub fn inside(whole: &Path) -> Vec<Self> {
        let entries = std::fs::read_dir(whole.join(FOLDER)).into_iter().flatten().flatten();
        let named = entries.filter_map(|entry| entry.file_name().to_str()?.replace("-of-", "/").parse::<Self>().ok());
        let mut shards: Vec<Self> = named.filter(|shard| Run::is_at(&shard.directory(whole))).collect();
        shards.sort_unstable();
        shards
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.count)
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.split_once('/').and_then(|(number, count)| number.parse().ok().zip(count.parse().ok()));
        let shard = parts.map(|(number, count)| Self { count, number }).filter(|shard| shard.is_valid());
        shard.ok_or_else(|| format!("expected I/N with I from 1 to N and N at most {MOST_SHARDS}, such as 3/10"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shards_divide_every_design_between_them() {
        for (count, designs) in [(1, 1), (3, 12), (7, 2), (100, 3)] {
            for design in 0..designs {
                let mut firsts: Vec<u32> = Shard::all(count).map(|shard| shard.first(design, designs)).collect();
                firsts.sort_unstable();
                assert_eq!(firsts, (1..=count).collect::<Vec<_>>());
            }
        }
    }
}
