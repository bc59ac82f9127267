//! How much memory is left to this process, and what it is being spent on.

use std::fmt;
use std::path::Path;
use std::sync::{LazyLock, Mutex, PoisonError};

/// The size of a DGP's data sets, as far as its settings tell.
#[derive(Clone, Copy, Debug)]
pub struct DataSize {
    rows: usize,
    columns: usize,
    settings: &'static str,
}

/// The largest data set that has been drawn, for the message when memory runs out.
static LARGEST: Mutex<Option<DataSize>> = Mutex::new(None);

impl DataSize {
    /// `settings` names those that decide the number of rows, for messages.
    pub fn new(rows: usize, columns: usize, settings: &'static str) -> Self {
        Self { rows, columns, settings }
    }

    pub(crate) fn bytes(self) -> u64 {
        (self.rows as u64).saturating_mul(self.columns as u64).saturating_mul(size_of::<f64>() as u64)
    }

    pub(crate) fn settings(self) -> &'static str {
        self.settings
    }

    pub(crate) fn remember(self) {
        let mut largest = LARGEST.lock().unwrap_or_else(PoisonError::into_inner);
        if largest.is_none_or(|largest| largest.bytes() < self.bytes()) {
            *largest = Some(self);
        }
    }

    pub(crate) fn largest() -> Option<Self> {
        *LARGEST.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Display for DataSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} rows of {} columns ({})", self.rows, self.columns, Bytes(self.bytes()))
    }
}

/// An amount of memory, for people.
pub(crate) struct Bytes(pub u64);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 as f64 {
            bytes if bytes >= 1e9 => write!(f, "{:.1} GB", bytes / 1e9),
            bytes if bytes >= 1e6 => write!(f, "{:.0} MB", bytes / 1e6),
            bytes => write!(f, "{:.0} kB", (bytes / 1e3).ceil()),
        }
    }
}

/// The bytes that this process can still take before the system or the scheduler stops it. Only Linux tells.
pub(crate) fn headroom() -> Option<u64> {
    static JOB: LazyLock<Option<u64>> = LazyLock::new(|| cgroup_limit().into_iter().chain(slurm_limit()).min());
    static ADDRESSES: LazyLock<Option<u64>> =
        LazyLock::new(|| number_after(&read("/proc/self/limits")?, "Max address space"));
    let bytes = |text: &str, name: &str| Some(1024 * number_after(text, name)?);
    let machine = read("/proc/meminfo")?;
    let process = read("/proc/self/status")?;
    let free = bytes(&machine, "MemAvailable:")? + bytes(&machine, "SwapFree:").unwrap_or(0);
    let left_of = |limit: Option<u64>, used: &str| Some(limit?.saturating_sub(bytes(&process, used)?));
    [Some(free), left_of(*JOB, "RssAnon:"), left_of(*ADDRESSES, "VmSize:")].into_iter().flatten().min()
}

fn read(path: impl AsRef<Path>) -> Option<String> {
    std::fs::read_to_string(path).ok()
}

/// `None` also for a word such as `unlimited`.
fn number_after(text: &str, name: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
}

/// The least limit of the process's control groups and their parents, of either version.
fn cgroup_limit() -> Option<u64> {
    let of_group = |line: &str| {
        let mut fields = line.splitn(3, ':').skip(1);
        let (root, file) = match fields.next()? {
            "" => ("/sys/fs/cgroup", "memory.max"),
            "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let group = Path::new(fields.next()?.trim_start_matches('/'));
        group.ancestors().filter_map(|group| number_after(&read(Path::new(root).join(group).join(file))?, "")).min()
    };
    read("/proc/self/cgroup")?.lines().filter_map(of_group).min()
}

/// Some clusters hold a job to its request without a control group. A request of 0 means the whole node.
fn slurm_limit() -> Option<u64> {
    let variable = |name: &str| std::env::var(name).ok()?.parse::<u64>().ok().filter(|&value| value > 0);
    let by_cpu = || variable("SLURM_MEM_PER_CPU")?.checked_mul(variable("SLURM_CPUS_ON_NODE")?);
    variable("SLURM_MEM_PER_NODE").or_else(by_cpu)?.checked_mul(1 << 20)
}
